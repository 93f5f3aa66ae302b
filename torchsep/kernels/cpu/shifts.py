"""The KL updates of NMFD for the CPU, without a stack of shifted activations.

The data lies in the panels of `cpu_terms`. W is ``(batch, lag, freq, component)`` and H
``(batch, component, frame)``.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from torchsep.kernels.cpu.blocks import any_rows
from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import (
    NARROW,
    WIDTH,
    add,
    aligned,
    divide,
    load_narrow,
    splat_narrow,
    store,
)
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import ROWS, VECTORS, Array, add_one, gather, weighed

_replace_one = any_rows(1)


def activations(data: Array, W: Array, H: Array, floor: Any, least: Any) -> Array:
    """H after its update, with zeros below `least`."""
    W, H = np.ascontiguousarray(W.swapaxes(1, 2)), np.ascontiguousarray(H)
    batch, panels = data.shape[:2]
    shares = np.zeros((batch, panels, H.shape[1], W.shape[2] - 1 + WIDTH), H.dtype)
    launch(_shares, batch * panels, data, W, H, shares, floor)
    return _joined(shares, W, H, least)


def templates(data: Array, W: Array, H: Array, floor: Any, least: Any) -> Array:
    """W after its update, with zeros below `least`. The rows of `data` are frames."""
    W = np.ascontiguousarray(W.swapaxes(1, 2))
    (batch, rank, frames), out = H.shape, np.empty_like(W)
    padded = np.zeros((batch, W.shape[2] - 1 + frames, rank), H.dtype)
    padded[:, -frames:] = H.swapaxes(1, 2)
    launch(_templates, math.prod(data.shape[:2]), data, W, padded, out, floor, least)
    return out.swapaxes(1, 2)


@njit(error_model="numpy")
def _numerators(
    x: Array, a: Array, step: int, b: Array, floor: Any, tile: Array, sums: Array
) -> None:
    """Aᵀ(x / Ab) for one panel."""
    sums[:] = 0
    for top in range(0, len(x), ROWS):
        rows = min(ROWS, len(x) - top)
        weighed(x, a, step, top, rows, b, 1, floor, tile)
        gather(a, step, top, rows, tile, 0, sums, 0, len(b) // WIDTH, 1)


@njit(error_model="numpy")
def _first_numerators(
    x: Array, a: Array, step: int, b: Array, floor: Any, tile: Array, sums: Array
) -> None:
    """The same for the first `NARROW` columns. The last panel of 2ⁿ + 1 bins has only one."""
    sums[:], inner = 0, len(b) // WIDTH
    for top in range(0, len(x), ROWS):
        rows = min(ROWS, len(x) - top)
        _replace_one(rows, inner, (a, top * step, step, 1), (b, 0, VECTORS), (tile, 0, 1))
        for row in range(rows):
            model = add(load_narrow(tile, row), splat_narrow(floor))
            store(tile, row, divide(load_narrow(x, (top + row) * VECTORS), model))
        add_one(inner, rows, (a, top * step, 1, step), (tile, 0, 1), (sums, 0, VECTORS))


@njit(inline="always")
def _multiplied(old: Any, negative: Any, positive: Any, least: Any) -> Any:
    new = old * (negative / (positive + least))
    return np.float32(0) if new <= least else new


@jit
def _shares(
    counter: Any, jobs: int, data: Array, W: Array, H: Array, out: Array, floor: Any
) -> None:
    """What each panel adds to the numerators of its own frames, and of the few before them."""
    (_, _, lags, rank), frames = W.shape, H.shape[2]
    b, sums, tile = aligned(lags * rank, data), aligned(lags * rank, data), aligned(ROWS, data)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, panel = divmod(job, data.shape[1])
        b[:] = 0
        for i in range(lags * rank):
            start, own, row = panel * WIDTH - i // rank, b[i * WIDTH :], H[item, i % rank]
            for j in range(max(0, -start), min(WIDTH, frames - start)):
                own[np.uintp(j)] = row[np.uintp(start + j)]
        _numerators(data[item, panel], W[item].reshape(-1), lags * rank, b, floor, tile, sums)
        for i in range(lags * rank):
            own, row = sums[i * WIDTH :], out[item, panel, i % rank, lags - 1 - i // rank :]
            for j in range(WIDTH):
                row[j] += own[j]


@jit
def _joined(shares: Array, W: Array, H: Array, least: Any) -> Array:
    """Add up the overlapping `shares`, and update H by them."""
    (batch, bins, lags, rank), frames, out = W.shape, H.shape[2], np.empty_like(H)
    for item in range(batch):
        sums, left = np.zeros(lags * rank, H.dtype), W[item].reshape(bins, -1)
        for row in left:
            for i in range(lags * rank):
                sums[i] += row[i]
        for k in range(rank):
            negative = np.zeros(lags - 1 + shares.shape[1] * WIDTH, H.dtype)
            for panel in range(shares.shape[1]):
                for j in range(shares.shape[3]):
                    negative[np.uintp(panel * WIDTH + j)] += shares[item, panel, k, j]
            positive = np.cumsum(sums[k::rank])  # fewer lags reach the last frames
            for t in range(frames):
                terms = negative[np.uintp(lags - 1 + t)], positive[min(lags, frames - t) - 1]
                out[item, k, t] = _multiplied(H[item, k, t], terms[0], terms[1], least)
    return out


@jit
def _templates(
    counter: Any, jobs: int, data: Array, W: Array, H: Array, out: Array, floor: Any, least: Any
) -> None:
    """`H` lies frame after frame, behind zeros, so a run of it has all lags, the longest first."""
    (_, bins, lags, rank), frames = W.shape, data.shape[2]
    b, sums, tile = aligned(lags * rank, data), aligned(lags * rank, data), aligned(ROWS, data)
    positive, known = np.empty(lags * rank, np.float32), -1
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, panel = divmod(job, data.shape[1])
        a, first = H[item].reshape(-1), panel * WIDTH
        if item != known:
            positive[:], known = 0, item
            for t in range(frames):
                for i in range(lags * rank):
                    positive[i] += a[np.uintp(t * rank + i)]
        b[:] = 0
        for i in range(lags * rank):
            for j in range(min(WIDTH, bins - first)):
                b[i * WIDTH + j] = W[item, first + j, lags - 1 - i // rank, i % rank]
        if bins - first > NARROW:
            _numerators(data[item, panel], a, rank, b, floor, tile, sums)
        else:
            _first_numerators(data[item, panel], a, rank, b, floor, tile, sums)
        for i in range(lags * rank):
            for j in range(min(WIDTH, bins - first)):
                new = _multiplied(b[i * WIDTH + j], sums[i * WIDTH + j], positive[i], least)
                out[item, first + j, lags - 1 - i // rank, i % rank] = new
