"""The matrix products of the CPU kernels, on tiles that fit the first-level cache.

Where A is flat, its rows begin `step` numbers apart. A short last group of four repeats a row.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from torchsep.kernels.cpu.simd import (
    WIDTH,
    divide,
    fma,
    load,
    multiply,
    prefetch,
    rsqrt,
    splat,
    store,
)

Array = NDArray[Any]

ROWS = 32  # of a tile
LINES = WIDTH // 16  # cache lines in a row


@njit(inline="always")
def _four(a: Array, step: int, top: int, r0: int, rows: int, b: Array, first: Any) -> Any:
    """The three rows of a tile that follow `r0`, and `first` + A · b for all four."""
    r1, r2, r3 = min(r0 + 1, rows - 1), min(r0 + 2, rows - 1), min(r0 + 3, rows - 1)
    m0 = m1 = m2 = m3 = splat(first)
    for k in range(b.size // WIDTH):
        column = load(b, k)
        m0 = fma(splat(a[np.uintp((top + r0) * step + k)]), column, m0)
        m1 = fma(splat(a[np.uintp((top + r1) * step + k)]), column, m1)
        m2 = fma(splat(a[np.uintp((top + r2) * step + k)]), column, m2)
        m3 = fma(splat(a[np.uintp((top + r3) * step + k)]), column, m3)
    return r1, r2, r3, m0, m1, m2, m3


@njit(inline="always")
def product(a: Array, top: int, rows: int, b: Array, first: Any, tile: Array, at: int) -> None:
    """`first` + A[top : top + rows] · b, into `tile` from vector `at` on."""
    flat = a.reshape(-1)
    for r0 in range(0, rows, 4):
        r1, r2, r3, m0, m1, m2, m3 = _four(flat, len(b), top, r0, rows, b, first)
        store(tile, at + r0, m0)
        store(tile, at + r1, m1)
        store(tile, at + r2, m2)
        store(tile, at + r3, m3)


@njit(inline="always")
def _weigh(x: Any, model: Any, beta: float, tile: Array, row: int) -> None:
    """Store X ⊙ Λ^(β−2) in the tile's first half and, where needed, Λ^(β−1) in its second."""
    if beta == 1:
        store(tile, row, divide(x, model))
    else:
        if beta == 0:
            inverse = power = divide(splat(np.float32(1)), model)
        else:
            power = rsqrt(model)
            inverse = multiply(power, power)
        store(tile, row, multiply(multiply(x, inverse), power))
        store(tile, ROWS + row, power)


@njit(inline="always")
def weighed(
    x: Array, a: Array, step: int, top: int, rows: int, b: Array, beta: float, floor: Any, tile: Any
) -> None:
    """Make a tile of Λ = A · b four rows at a time, and weigh it by the panel `x`."""
    for r0 in range(0, rows, 4):
        for row in range(r0, r0 + 4):
            for line in range(LINES):
                prefetch(x, (top + ROWS + row) * LINES + line)
        r1, r2, r3, m0, m1, m2, m3 = _four(a, step, top, r0, rows, b, floor)
        _weigh(load(x, top + r0), m0, beta, tile, r0)
        _weigh(load(x, top + r1), m1, beta, tile, r1)
        _weigh(load(x, top + r2), m2, beta, tile, r2)
        _weigh(load(x, top + r3), m3, beta, tile, r3)


@njit(inline="always")
def gather(
    a: Array,
    step: int,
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
            r, i = load(tile, first + row), np.uintp((top + row) * step + k)
            if beta == 2:  # the tile is X itself: fetch the next, evenly over the passes
                prefetch(tile, (first + ROWS) * LINES + min(k // 4, LINES - 1) * ROWS + row)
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
            s0 = fma(splat(a[np.uintp((top + row) * step + k)]), load(tile, first + row), s0)
        store(sums, at + k, s0)
