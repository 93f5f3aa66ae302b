"""Dynamic time warping, from coarse to fine, in memory that grows only with the length."""

import numpy as np
from numpy.typing import NDArray

#: ``(frame, feature)``. Frames are compared by their cosine.
Frames = NDArray[np.float32]
Indices = NDArray[np.int64]

_COARSE = 1500  # frames, up to which all pairs are compared
_FACTOR = 4  # between the frame rates of two levels
_RADIUS = 60  # frames on each side of the coarser level's path
_DETOUR = 0.08  # the cost of a step in one sequence alone
_OUTSIDE = 0.75  # the most that a frame costs which lies before or after the score


def warp(played: Frames, written: Frames) -> tuple[Indices, Indices, float]:
    """The best path, as frames of both, and its mean cost.

    The first and last frame of `written` stand for whatever surrounds the music.
    """
    low, high = np.zeros(len(played), np.int64), np.full(len(played), len(written))
    if max(len(played), len(written)) > _COARSE:
        coarse = np.r_[written[:1], pooled(written[1:-1]), written[-1:]]
        rows, columns, _ = warp(pooled(played), coarse)
        own = np.arange(len(played)) // _FACTOR
        first, last = (
            columns[np.searchsorted(rows, own)],
            columns[np.searchsorted(rows, own, "right") - 1],
        )
        low, high = (
            (_FACTOR * first - _RADIUS).clip(0),
            (_FACTOR * last + _RADIUS).clip(1, len(written)),
        )
    return _within(unit(played), unit(written), low, high)


def _within(
    played: Frames, written: Frames, low: Indices, high: Indices
) -> tuple[Indices, Indices, float]:
    """Frame i may meet the frames from `low[i]` up to `high[i]`."""
    totals = np.full(len(written) + 1, np.inf)  # of the row before, one place to the right
    totals[0], steps = 0, []
    for frame, start, end in zip(played, low.tolist(), high.tolist(), strict=True):
        costs, detour = (
            1 - (written[start:end] @ frame).astype(float),
            np.full(end - start, _DETOUR),
        )
        for edge in [0] * (start == 0) + [-1] * (end == len(written)):
            costs[edge], detour[edge] = min(costs[edge], _OUTSIDE), 0
        diagonal, down = totals[start:end] + costs, totals[start + 1 : end + 1] + costs + detour
        entered = np.minimum(diagonal, down)
        # Steps along a row depend on each other, but they add up to a running minimum.
        along = np.cumsum(costs / 2 + _DETOUR)
        best = np.minimum.accumulate(entered - along)
        steps.append(np.where(best < entered - along, 2, down < diagonal).astype(np.int8))
        totals[: start + 1][-_RADIUS * 4 :], totals[start + 1 : end + 1] = np.inf, best + along
    row, column, path = len(played) - 1, len(written) - 1, []
    while row >= 0 and column >= low[row]:
        path.append((row, column))
        step = steps[row][column - low[row]]
        row, column = row - (step != 2), column - (step != 1)
    rows, columns = np.array(path[::-1]).T
    return rows, columns, float(totals[-1]) / len(played)


def pooled(frames: Frames, size: int = _FACTOR) -> Frames:
    return np.add.reduceat(unit(frames), np.arange(0, len(frames), size))


def unit(frames: Frames) -> Frames:
    return frames / np.sqrt(np.einsum("ij,ij->i", frames, frames))[:, None]
