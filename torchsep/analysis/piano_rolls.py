"""Written notes as frames, which can be compared with what the note network hears."""

import numpy as np
from numpy.typing import NDArray

from torchsep.analysis.dtw import Frames
from torchsep.features.harmonics import KEYS

#: Rows of onset and offset in frames, and of the index of the key. More columns may follow.
Rows = NDArray[np.float64]


def rolls(notes: Rows, length: int) -> tuple[Frames, Frames]:
    """Where notes sound, and where they begin."""
    sounding, starting = np.zeros((2, length, KEYS), np.float32)
    for onset, offset, key in notes[:, :3].round().astype(int).tolist():
        if 0 <= key < KEYS and onset < length:
            sounding[onset : max(offset, onset + 1), key] = 1
            starting[max(1, onset - 1) : onset + 2, key] = 0.5
    sounding[[0, -1]] = starting[[0, -1]] = 0
    return sounding, starting


def features(sounding: Frames, starting: Frames) -> Frames:
    """Keys, their pitch classes, those of the onsets, and a constant that makes silences alike."""
    classes = (np.arange(KEYS)[:, None] % 12 == np.arange(12)).astype(np.float32)
    return np.concatenate(
        [
            sounding,
            0.7 * (sounding @ classes).clip(0, 1),
            2 * starting @ classes,
            np.full_like(sounding[:, :1], 0.3),
        ],
        1,
    )


def written(notes: Rows) -> Frames:
    """The `features` of a score that starts at frame 1, with a silent frame at each end."""
    return features(*rolls(notes, int(notes[:, 1].max()) + 2))
