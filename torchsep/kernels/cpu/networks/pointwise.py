"""A 1 × 1 convolution of a map that is gathered on the way, and so is never stored."""

import numpy as np
import torch
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.networks.dense import six_by_two
from torchsep.kernels.cpu.simd import NARROW, WIDTH, add, aligned, allocated, if_less, store
from torchsep.kernels.cpu.simd import load_narrow as load
from torchsep.kernels.cpu.simd import splat_narrow as splat
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array


def suits(weight: Tensor) -> bool:
    """Whether the filter is 1 × 1, and its outputs fill pairs of vectors."""
    return weight.shape[2:] == (1, 1) and len(weight) % (2 * NARROW) == 0


def rectified(x: Tensor, index: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """See `torchsep.networks.layers.gathered`."""
    out = allocated(*x.shape[:2], len(index), len(weight))
    tensors = x.flatten(0, 1), index, weight.flatten(1).T, bias
    arrays = (own.detach().contiguous().numpy() for own in tensors)
    launch(_convolve, x.shape[:2].numel(), *arrays, out)
    return torch.from_numpy(out).permute(0, 3, 1, 2)


@jit
def _convolve(
    counter: Array, jobs: int, x: Array, index: Array, weight: Array, bias: Array, out: Array
) -> None:
    (bands, channels), n, zero = index.shape, len(bias) // NARROW, splat(np.float32(0))
    rows, sums = aligned(6 * channels // WIDTH + 1, bias), aligned(6 * n, bias)
    places = index.reshape(-1)
    while True:
        frame = next_job(counter)
        if frame >= jobs:
            break
        for first in range(0, bands, 6):
            count = min(6, bands - first)
            for i in range(count * channels):
                place = places[np.uintp(first * channels + i)]
                rows[np.uintp(i)] = x[np.uintp(frame), np.uintp(place)]
            for v in range(0, n, 2):
                six_by_two(channels, (rows, 0, channels, 1), (weight, v, n), (sums, v, n))
            for row in range(count):
                for v in range(n):
                    y = add(load(sums, row * n + v), load(bias, v))
                    store(out, (frame * bands + first + row) * n + v, if_less(y, zero, zero, y))
