"""The half-step of a β-divergence factorisation X ≈ Λ = AB, fused for the CPU.

It computes Aᵀ(X ⊙ Λ^(β−2)) and AᵀΛ^(β−1). Plain torch writes Λ to memory and reads it back
several times. Here X is laid out once in panels of `WIDTH` columns, and each small tile of Λ is
made, used and dropped inside the first-level cache.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.jit import jit
from torchsep.kernels.simd import (
    WIDTH,
    aligned,
    divide,
    fma,
    load,
    multiply,
    prefetch,
    splat,
    sqrt,
    store,
)
from torchsep.kernels.threads import launch, next_job

Array = NDArray[np.float32]

_ROWS = 32  # of a tile


class FusedTerms:
    """Holds `data` ``(batch, rows, columns)`` in panels, for many calls with changing factors."""

    def __init__(self, data: Tensor, beta: float, floor: float) -> None:
        batch, rows, columns = data.shape
        whole, tail = divmod(columns, WIDTH)
        # NumPy asks the system for huge pages, which are quicker to get and to read through.
        shape = (batch, whole + bool(tail), rows, WIDTH)
        panels = torch.from_numpy(aligned.py_func(math.prod(shape[:-1]), np.empty(0, np.float32)))
        panels = panels.view(shape)
        body, rest = data.detach().split([whole * WIDTH, tail], -1)
        panels[:, :whole] = body.unflatten(-1, (whole, WIDTH)).transpose(1, 2)
        panels[:, whole:, :, :tail] = rest[:, None]
        panels[:, whole:, :, tail:] = 0
        self.panels, self.beta, self.floor = panels.numpy(), float(beta), np.float32(floor)

    def __call__(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor | None]:
        """Both terms, shaped like `right`. For β = 1 and 2 the second needs no Λ and is None."""
        terms = right.new_empty(1 if self.beta >= 1 else 2, *right.shape)
        factors = [factor.detach().contiguous().numpy() for factor in (left, right)]
        jobs = math.prod(self.panels.shape[:2])
        launch(_terms, jobs, self.panels, *factors, self.beta, self.floor, terms.numpy())
        return terms[0], None if self.beta >= 1 else terms[1]


@njit(inline="always")
def _weigh(x: Any, model: Any, beta: float, tile: Array, row: int) -> None:
    """Store X ⊙ Λ^(β−2) in the tile's first half and, where needed, Λ^(β−1) in its second."""
    if beta == 1:
        store(tile, row, divide(x, model))
    else:
        inverse = divide(splat(np.float32(1)), model)
        power = inverse if beta == 0 else sqrt(inverse)
        store(tile, row, multiply(multiply(x, inverse), power))
        store(tile, _ROWS + row, power)


@njit(inline="always")
def _gather(
    a: Array,
    top: int,
    rows: int,
    tile: Array,
    first: int,
    sums: Array,
    at: int,
    rank: int,
    beta: float,
) -> None:
    """Add A[top : top + rows]ᵀ · tile to `sums`, four components at a time."""
    for k in range(0, rank - 3, 4):
        s0, s1 = load(sums, at + k), load(sums, at + k + 1)
        s2, s3 = load(sums, at + k + 2), load(sums, at + k + 3)
        for row in range(rows):
            r, i = load(tile, first + row), np.uintp((top + row) * rank + k)
            if beta == 2:  # the tile is X itself, read from memory
                prefetch(tile, first + _ROWS + row)
            s0 = fma(splat(a[i]), r, s0)
            s1 = fma(splat(a[i + np.uintp(1)]), r, s1)
            s2 = fma(splat(a[i + np.uintp(2)]), r, s2)
            s3 = fma(splat(a[i + np.uintp(3)]), r, s3)
        store(sums, at + k, s0)
        store(sums, at + k + 1, s1)
        store(sums, at + k + 2, s2)
        store(sums, at + k + 3, s3)
    for k in range(rank - rank % 4, rank):
        s0 = load(sums, at + k)
        for row in range(rows):
            s0 = fma(splat(a[np.uintp((top + row) * rank + k)]), load(tile, first + row), s0)
        store(sums, at + k, s0)


@njit(inline="always")
def _fill(
    x: Array, a: Array, b: Array, top: int, rows: int, rank: int, beta: float, floor: Any, tile: Any
) -> None:
    """Make a tile of Λ four rows at a time and weigh it. A short last group repeats a row."""
    for r0 in range(0, rows, 4):
        r1, r2, r3 = min(r0 + 1, rows - 1), min(r0 + 2, rows - 1), min(r0 + 3, rows - 1)
        m0 = m1 = m2 = m3 = splat(floor)
        for row in range(r0, r0 + 4):
            prefetch(x, top + _ROWS + row)
        for k in range(rank):
            column = load(b, k)
            m0 = fma(splat(a[np.uintp((top + r0) * rank + k)]), column, m0)
            m1 = fma(splat(a[np.uintp((top + r1) * rank + k)]), column, m1)
            m2 = fma(splat(a[np.uintp((top + r2) * rank + k)]), column, m2)
            m3 = fma(splat(a[np.uintp((top + r3) * rank + k)]), column, m3)
        _weigh(load(x, top + r0), m0, beta, tile, r0)
        _weigh(load(x, top + r1), m1, beta, tile, r1)
        _weigh(load(x, top + r2), m2, beta, tile, r2)
        _weigh(load(x, top + r3), m3, beta, tile, r3)


@jit
def _terms(
    counter: Any,
    jobs: int,
    data: Array,
    left: Array,
    right: Array,
    beta: float,
    floor: Any,
    terms: Array,
) -> None:
    _, panels, height, _ = data.shape
    count, _, rank, columns = terms.shape
    b, tile, sums = aligned(rank, data), aligned(2 * _ROWS, data), aligned(count * rank, data)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, panel = divmod(job, panels)
        start, width = panel * WIDTH, min(WIDTH, columns - panel * WIDTH)
        x, a = data[item, panel], left[item].reshape(-1)
        for k in range(rank):
            for j in range(WIDTH):
                b[k * WIDTH + j] = right[item, k, start + j] if j < width else 1
        for i in range(count * rank):
            store(sums, i, splat(np.float32(0)))
        for top in range(0, height, _ROWS):
            rows = min(_ROWS, height - top)
            if beta == 2:
                _gather(a, top, rows, x, top, sums, 0, rank, 2)
                continue
            _fill(x, a, b, top, rows, rank, beta, floor, tile)
            for term in range(count):
                _gather(a, top, rows, tile, term * _ROWS, sums, term * rank, rank, 1)
        for i in range(count * rank):
            out = terms[i // rank, item, i % rank, start : start + width]
            for j in range(width):
                out[j] = sums[i * WIDTH + j]
