"""Find the stretches of a score that are played, in their order: its repeats, cuts and excerpts.

It is time warping that may also jump anywhere at a price (Fremerey, Müller and Clausen 2010), on
frames that are as coarse as they must be to bound the memory.
"""

import math
from dataclasses import dataclass

import numpy as np

from torchsep.analysis.dtw import Frames, pooled, unit

_MOST_PAIRS = 2e7
_FINEST = 4  # frames in one
_JUMP = 45.0  # in frames that match nothing: nearly a second
_OUTSIDE = 0.6  # the most that a frame costs which lies before or after the score
#: The cost of moving on by none, one, two or three frames of the score.
_STEPS = np.array([0.08, 0, 0.08, 0.2])[:, None]


@dataclass(frozen=True)
class Stretch:
    """The frames `first` up to `end` of the score, played from frame `at` for `frames`."""

    first: int
    end: int
    at: int
    frames: int


def stretches(played: Frames, written: Frames) -> tuple[list[Stretch], float]:
    """The best reading of the score, and its mean cost.

    The first and last frame of `written` stand for whatever surrounds the music.
    """
    size = max(_FINEST, math.ceil(math.sqrt(len(played) * len(written) / _MOST_PAIRS)))
    rows = unit(pooled(played, size))
    columns = unit(np.r_[written[:1], pooled(written[1:-1], size), written[-1:]])
    jump, count = max(_JUMP / size, 1.5), len(columns)
    # To begin or end within the score costs half a jump.
    entry = np.full(count, jump / 2)
    options, totals = np.full((len(_STEPS) + 1, count), np.inf), np.r_[0, entry[1:]]
    steps, sources = np.empty((len(rows), count), np.int8), []
    for row, frame in enumerate(rows):
        costs = 1 - columns @ frame
        costs[[0, -1]] = costs[[0, -1]].clip(None, _OUTSIDE)
        for step in range(min(len(_STEPS), count)):
            options[step, step:] = totals[: count - step] + _STEPS[step]
        options[0, [0, -1]] -= _STEPS[0]
        sources.append(source := int(totals.argmin()))
        options[-1] = totals[source] + jump
        options[-1, 1:-1] = np.minimum(options[-1, 1:-1], totals[0] + jump / 2)
        options[-1, -1] -= jump / 2
        steps[row] = options.argmin(0)
        totals = options.min(0) + costs
        if totals[0] - costs[0] + jump / 2 < options[-1, 0]:
            sources[-1] = -source - 1  # an inner frame is then reached from before the score
    ends = totals + np.r_[entry[1:], 0]
    column, found, last = int(ends.argmin()), [], None
    for row in reversed(range(len(rows))):
        step, inside = int(steps[row, column]), 0 < column < count - 1
        last = last or ((row, column) if inside else None)
        before = column - step
        if step == len(_STEPS):
            before = sources[row] if sources[row] >= 0 else 0 if inside else -sources[row] - 1
        if last and (step == len(_STEPS) or before == 0 or row == 0):
            first = 0 if before == 0 and step < len(_STEPS) else (column - 1) * size
            frames = (last[0] + 1 - row) * size
            found.append(Stretch(first, last[1] * size, row * size, frames))
            last = None
        column = before
    return found[::-1], float(ends.min()) / len(rows)
