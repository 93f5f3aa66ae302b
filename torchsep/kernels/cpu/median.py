"""An exact sliding median for the CPU.

Each of `WIDTH` neighbouring series keeps its window sorted. One step drops the oldest value and
inserts the newest with select, min and max alone, so all series advance together with no branch.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import WIDTH, aligned, if_less, load, store
from torchsep.kernels.cpu.threads import launch, next_job

Array = NDArray[Any]


def sliding_median(x: Tensor, size: int, dim: int) -> Tensor:
    """Filter contiguous ``(batch, rows, columns)`` along `dim`, -1 or -2."""
    out = torch.empty_like(x)
    jobs = len(x) * math.ceil(x.shape[-3 - dim] / WIDTH)
    launch(_median, jobs, x.numpy(), size, dim == -1, out.numpy())
    return out


@njit(inline="always")
def _mirror(index: int, length: int) -> int:
    index %= 2 * length
    return min(index, 2 * length - 1 - index)


@njit(inline="always")
def _replace(ranked: Array, old: Any, new: Any, size: int) -> None:
    """Sort `new` in and `old` out. Vector 0 of `ranked` is −∞, and the one past `size` +∞."""
    low, here = load(ranked, 0), load(ranked, 1)
    for i in range(1, size + 1):
        above = load(ranked, i + 1)
        high = if_less(here, old, here, above)  # entry i once `old` is gone
        capped = if_less(high, new, high, new)
        store(ranked, i, if_less(capped, low, low, capped))
        low, here = high, above


@njit(inline="always")
def _copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@jit
def _median(counter: Array, jobs: int, x: Array, size: int, along_rows: bool, out: Array) -> None:
    _, rows, columns = x.shape
    length, series = (columns, rows) if along_rows else (rows, columns)
    ranked = aligned(size + 2, x)
    values = aligned(length, x).reshape(length, WIDTH)
    medians = aligned(length, x).reshape(length, WIDTH)
    values[:] = 0
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, block = divmod(job, (series + WIDTH - 1) // WIDTH)
        lanes = slice(block * WIDTH, min(block * WIDTH + WIDTH, series))
        if along_rows:
            _copy(x[item, lanes].T, values)
        else:
            for row in range(length):
                _copy(x[item, row, lanes][None], values[row : row + 1])
        ranked[:WIDTH], ranked[WIDTH:] = -np.inf, np.inf
        for step in range(-size + 1, length):
            start = step - size // 2
            old = load(values, _mirror(start - 1, length)) if step > 0 else load(ranked, size + 1)
            _replace(ranked, old, load(values, _mirror(start + size - 1, length)), size)
            store(medians, max(step, 0), load(ranked, 1 + size // 2))
        if along_rows:
            _copy(medians.T[: lanes.stop - lanes.start], out[item, lanes])
        else:
            _copy(medians[:, : lanes.stop - lanes.start], out[item, :, lanes])
