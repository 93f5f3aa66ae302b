"""The tempo map and the bars of a MIDI file."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_SHORTEST = 0.06  # seconds of a beat; DAWs take no tempo above 1000
_JITTER = 0.03  # seconds by which beats may stray from one tempo, and still be given that


@dataclass(frozen=True)
class Grid:
    """A count of beats from the start of a recording.

    Attributes:
        lengths: The microseconds of each beat. The last tempo goes on.
        bars: The beats in each bar. The last metre goes on.
    """

    lengths: NDArray[np.int64]
    bars: tuple[int, ...] = ()

    @classmethod
    def steady(cls, tempo: float) -> "Grid":
        """One tempo, and no time signature."""
        return cls(np.array([round(60e6 / tempo)]))

    @classmethod
    def of(cls, times: ArrayLike, positions: ArrayLike) -> "Grid | None":
        """With each first beat on a bar line, and a pickup. None if the pulse is not steady."""
        from scipy.signal import savgol_filter

        beats, firsts = np.asarray(times, float), np.asarray(positions) == 1
        if firsts.sum() < 2 or len(gaps := np.diff(beats)) < 5:
            return None
        if np.median(abs(np.diff(np.log(gaps)))) > 0.08:
            return None
        # The count goes on through a pause, and back to the start.
        usual = np.median(gaps)
        steps = np.where(gaps > 2 * usual, gaps / usual, 1).round().astype(int)
        counts = np.r_[0, steps.cumsum()] + int(beats[0] / gaps[:4].mean() + 1)
        every = np.arange(counts[-1] + 1)
        line = np.polyval(np.polyfit(counts, beats, 1), every)
        if abs(line[counts] - beats).max() > _JITTER:
            line = np.interp(every, counts, beats) - (counts[0] - every).clip(0) * gaps[:4].mean()
            line = savgol_filter(line, 5, 2)
        skipped = int((line < _SHORTEST).sum())
        starts = counts[firsts] - skipped + 1
        metre = int(np.bincount(np.diff(starts)).argmax())
        edges = [*range(starts[0] % metre, starts[0], metre)]
        edges += [
            own for a, b in pairwise(starts) for own in range(a, b, metre if b - a > 4 else 4)
        ]
        bars = np.diff(np.unique([0, *edges, starts[-1], starts[-1] + metre]).clip(0))
        lengths = np.diff(np.round(1e6 * np.r_[0, line[skipped:]])).astype(np.int64)
        if np.ptp(lengths[1:]) <= 1:  # only rounding
            lengths[1:] = lengths[1]
        return cls(lengths, tuple(bars[bars > 0].tolist()))

    def beats(self, seconds: ArrayLike) -> Any:
        """How many beats have passed."""
        times, at = np.r_[0, self.lengths.cumsum()], 1e6 * np.asarray(seconds, float)
        return np.interp(at, times, range(len(times))) + (at - times[-1]).clip(0) / self.lengths[-1]

    def changes(self) -> list[tuple[int, str, dict[str, int]]]:
        """The beat, kind and content of each of MIDI's events that say it."""
        starts, found = np.cumsum([0, *self.bars]).tolist(), []
        for kind, key, places, values in (
            ("time_signature", "numerator", starts, self.bars),
            ("set_tempo", "tempo", range(len(self.lengths)), self.lengths.tolist()),
        ):
            each = zip(places, values, [None, *values], strict=False)
            found += [(at, kind, {key: own}) for at, own, before in each if own != before]
        return sorted(found, key=lambda own: own[0])
