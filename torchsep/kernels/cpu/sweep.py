"""The sweeps of coordinate descent for the CPU, on `WIDTH` columns at a time."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import WIDTH, aligned, fma, if_less, load, splat, store
from torchsep.kernels.cpu.threads import launch, next_job

Array = NDArray[np.float32]


def sweep(factor: Tensor, target: Tensor, gram: Tensor, first: int, count: int) -> Tensor:
    """The equal of `torchsep.factor.descent.sweep`."""
    out, jobs = torch.empty(factor.shape), len(factor) * math.ceil(factor.shape[2] / WIDTH)
    arrays = (x.contiguous().numpy(force=True) for x in (factor, target, gram))
    launch(_sweep, jobs, *arrays, first, count, out.numpy())
    return out


@jit
def _sweep(
    counter: Array,
    jobs: int,
    factor: Array,
    target: Array,
    gram: Array,
    first: int,
    count: int,
    out: Array,
) -> None:
    _, rank, columns = factor.shape
    tile, zero = aligned(2 * rank, factor).reshape(2 * rank, WIDTH), splat(np.float32(0))
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, panel = divmod(job, (columns + WIDTH - 1) // WIDTH)
        start, lanes = panel * WIDTH, min(WIDTH, columns - panel * WIDTH)
        if lanes < WIDTH:
            tile[:] = 0
        for k in range(rank):
            for lane in range(lanes):
                place = np.uintp(start + lane)
                tile[k, lane], tile[rank + k, lane] = factor[item, k, place], target[item, k, place]
        for _ in range(count):
            for k in range(first, rank):
                if gram[item, k, k] > 0:
                    slope = load(tile, rank + k)
                    for j in range(rank):
                        slope = fma(splat(-gram[item, k, j]), load(tile, j), slope)
                    new = fma(splat(np.float32(1) / gram[item, k, k]), slope, load(tile, k))
                    store(tile, k, if_less(new, zero, zero, new))
        for k in range(rank):
            for lane in range(lanes):
                out[item, k, np.uintp(start + lane)] = tile[k, lane]
