"""Find by how many semitones a score, and each of its parts, lies from what is played."""

import numpy as np
from numpy.typing import NDArray

from torchsep.analysis.dtw import Frames
from torchsep.analysis.piano_rolls import Rows, rolls
from torchsep.features.harmonics import KEYS, LOWEST

_FARTHEST = 36  # a contrabass clarinet sounds 26 below what is written
_MARGIN = 1.6  # how much better than no shift another must be


def likely_shifts(notes: Rows, sounding: Frames, farthest: int = 14) -> list[int]:
    """Those that bring the keys of the score nearest to those that are heard, the best first."""
    heard, lengths = np.pad(np.sqrt(sounding.sum(0)), 128), notes[:, 1] - notes[:, 0] + 1
    keys = np.sqrt(np.bincount(notes[:, 2].astype(int) + LOWEST, lengths, 128))
    shifts = sorted(range(-farthest, farthest + 1), key=abs)
    return sorted(shifts, key=lambda shift: -keys @ heard[128 - LOWEST + shift :][:128])


def part_shifts(notes: Rows, parts: NDArray[np.int64], count: int, sounding: Frames) -> list[int]:
    """For each of `count` parts of aligned `notes`, the shift at which it is best heard.

    A key that another part plays then counts for less, or a part would move onto its neighbour.
    """
    notes, found = notes.copy(), [0] * count
    shifts = np.array(sorted(range(-_FARTHEST, _FARTHEST + 1), key=abs))
    every = max(1, len(sounding) // 5000)  # a sample of the frames will do

    def played(chosen: NDArray[np.bool_]) -> Frames:
        return rolls(notes[chosen] / (every, every, 1), len(sounding[::every]))[0]

    for part in np.unique(parts).tolist():
        free = sounding[::every] * (1 - 0.6 * played(parts != part))
        own = notes[parts == part]
        first, end = (own[:, :2] / every).round().astype(int).clip(0, len(free)).T
        running = np.pad(free.cumsum(0), ((1, 0), (1, 1)))
        keys = (own[:, 2:].astype(int) + shifts).clip(-1, KEYS) + 1
        support = (running[end[:, None], keys] - running[first[:, None], keys]).sum(0)
        best = int(support.argmax())
        # A few notes, or faint ones, fit somewhere by chance.
        sure = len(own) >= 4 and support[best] > 0.25 * (end - first).sum()
        if sure and support[best] > _MARGIN * support[0]:
            found[part] = int(shifts[best])
            notes[parts == part, 2] += found[part]
    return found
