"""The two passes of an iteration of `torchsep.factor.ILRMA`, fused for the CPU, bin by bin.

Rows of frames are padded with zeros to whole vectors.
"""

from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import (
    WIDTH,
    divide,
    fma,
    if_less,
    load,
    multiply,
    splat,
    store,
    total,
)
from torchsep.kernels.cpu.threads import launch, next_job

Array = NDArray[np.float32]

_BINS = 64  # in a job
_ZERO, _ONE, _EPS = np.float32(0), np.float32(1), np.finfo(np.float32).eps


class FusedILRMA:
    """Holds the `products` of `Observations`, and how many `frames` of each item are no padding."""

    def __init__(self, products: Tensor, frames: Tensor, least: float) -> None:
        self.products, self.frames = _padded(products), frames.flatten().numpy()
        self.blocks, self.least = -(-products.shape[1] // _BINS), np.float32(least)

    def terms(self, Q: Tensor, W: Tensor, H: Tensor) -> tuple[Tensor, ...]:
        """W after its update, and the negative and positive part of the gradient in H."""
        W, rows = W.clone(memory_format=torch.contiguous_format), _padded(H)
        sums = W.new_zeros(len(W), self.blocks, 2, *rows.shape[1:])
        arrays = Q.contiguous().numpy(), W.numpy(), rows, sums.numpy()
        launch(_terms, len(W) * self.blocks, self.products, self.least, *arrays)
        return W, *sums.sum(1)[..., : H.shape[-1]].unbind(1)

    def steered(self, Q: Tensor, W: Tensor, H: Tensor) -> Tensor:
        """As `Observations.steered`, for the variances WH."""
        Q = Q.clone(memory_format=torch.contiguous_format)
        arrays = Q.numpy(), W.contiguous().numpy(), _padded(H), self.frames
        launch(_steer, len(W) * self.blocks, self.products, self.least, *arrays)
        return Q


def _padded(rows: Tensor) -> Array:
    return pad(rows, (0, -rows.shape[-1] % WIDTH)).contiguous().numpy()


@njit(inline="always")
def _sum(weights: Array, rows: Array, place: int, start: Any) -> Any:
    """One vector of ``start + weights @ rows``."""
    found = splat(start)
    for k in range(len(weights)):
        found = fma(splat(weights[k]), load(rows, k * (rows.shape[1] // WIDTH) + place), found)
    return found


@njit(inline="always")
def _dot(a: Array, i: int, b: Array, j: int) -> Any:
    """``a[i] @ b[j]``."""
    found, size = splat(_ZERO), a.shape[1] // WIDTH
    for place in range(size):
        found = fma(load(a, i * size + place), load(b, j * size + place), found)
    return total(found)


@njit(inline="always")
def _halves(work: Array, templates: Array, rows: Array) -> None:
    """From the powers in the first row of `work`, the halves of the gradient in the next two."""
    size = work.shape[1] // WIDTH
    for place in range(size):
        precision = divide(splat(_ONE), _sum(templates, rows, place, _EPS))
        store(work, size + place, multiply(multiply(load(work, place), precision), precision))
        store(work, 2 * size + place, precision)


@jit
def _terms(
    counter: Any, jobs: int, products: Array, least: Any, Q: Any, W: Array, H: Array, sums: Array
) -> None:
    (_, outputs, bins, rank), size = W.shape, H.shape[-1] // WIDTH
    work, pairs = np.empty((3, H.shape[-1]), np.float32), np.empty(outputs**2, np.float32)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, block = divmod(job, sums.shape[1])
        for m in range(outputs):
            rows, negative, positive = H[item, m], sums[item, block, 0, m], sums[item, block, 1, m]
            for f in range(block * _BINS, min(bins, (block + 1) * _BINS)):
                own, templates = products[item, f], W[item, m, f]
                for i in range(outputs):
                    for j in range(outputs):
                        pair = Q[item, f, m, i].conjugate() * Q[item, f, m, j]
                        pairs[i * outputs + j] = pair.real + pair.imag
                for place in range(size):
                    power, low = _sum(pairs, own, place, _ZERO), splat(least)
                    store(work, place, if_less(power, low, low, power))
                _halves(work, templates, rows)
                for k in range(rank):
                    ratio = _dot(work, 1, rows, k) / (_dot(work, 2, rows, k) + least)
                    templates[k] = max(templates[k] * np.sqrt(ratio + least), least)
                _halves(work, templates, rows)
                for k in range(rank):
                    weight = splat(templates[k])
                    for place in range(size):
                        at = k * size + place
                        up, down = load(work, size + place), load(work, 2 * size + place)
                        store(negative, at, fma(weight, up, load(negative, at)))
                        store(positive, at, fma(weight, down, load(positive, at)))


@jit
def _steer(
    counter: Any, jobs: int, products: Array, least: Any, Q: Any, W: Array, H: Array, frames: Array
) -> None:
    _, outputs, bins, _ = W.shape
    precisions = np.empty((1, H.shape[-1]), np.float32)
    V, row = np.empty((outputs, outputs, outputs), Q.dtype), np.empty(outputs, Q.dtype)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, block = divmod(job, jobs // len(W))
        half = np.float32(0.5) / frames[item]
        for f in range(block * _BINS, min(bins, (block + 1) * _BINS)):
            own, q = products[item, f], Q[item, f]
            for m in range(outputs):
                templates, rows = W[item, m, f], H[item, m]
                for place in range(H.shape[-1] // WIDTH):
                    variance = _sum(templates, rows, place, _EPS)
                    store(precisions, place, divide(splat(half), variance))
                for i in range(outputs):
                    for j in range(i + 1):
                        a = _dot(precisions, 0, own, i * outputs + j)
                        b = _dot(precisions, 0, own, j * outputs + i) if j < i else a
                        V[m, i, j], V[m, j, i] = complex(a + b, a - b), complex(a + b, b - a)
            for k in range(outputs):
                for j in range(outputs):
                    row[j] = q[k, j]
                for m in range(outputs):
                    power, cross = _ZERO, np.complex64(0)
                    for i in range(outputs):
                        weighed = np.complex64(0)
                        for j in range(outputs):
                            weighed += V[m, i, j] * row[j].conjugate()
                        power, cross = power + (row[i] * weighed).real, cross + q[m, i] * weighed
                    inverse = _ONE / max(power, least)
                    step = np.complex64(_ONE - np.sqrt(inverse)) if m == k else cross * inverse
                    for j in range(outputs):
                        q[m, j] -= step * row[j]
