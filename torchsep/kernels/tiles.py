"""The two matrix products of the CPU kernels, on tiles that fit the first-level cache."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from torchsep.kernels.simd import WIDTH, fma, load, prefetch, splat, store

Array = NDArray[Any]

ROWS = 32  # of a tile
LINES = WIDTH // 16  # cache lines in a row


@njit(inline="always")
def product(a: Array, top: int, rows: int, b: Array, first: Any, tile: Array, at: int) -> None:
    """`first` + A[top : top + rows] · b, into `tile` from vector `at` on."""
    rank, flat = len(b), a.reshape(-1)
    for r0 in range(0, rows, 4):
        r1, r2, r3 = min(r0 + 1, rows - 1), min(r0 + 2, rows - 1), min(r0 + 3, rows - 1)
        m0 = m1 = m2 = m3 = splat(first)
        for k in range(rank):
            column = load(b, k)
            m0 = fma(splat(flat[np.uintp((top + r0) * rank + k)]), column, m0)
            m1 = fma(splat(flat[np.uintp((top + r1) * rank + k)]), column, m1)
            m2 = fma(splat(flat[np.uintp((top + r2) * rank + k)]), column, m2)
            m3 = fma(splat(flat[np.uintp((top + r3) * rank + k)]), column, m3)
        store(tile, at + r0, m0)
        store(tile, at + r1, m1)
        store(tile, at + r2, m2)
        store(tile, at + r3, m3)


@njit(inline="always")
def gather(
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
            s0 = fma(splat(a[np.uintp((top + row) * rank + k)]), load(tile, first + row), s0)
        store(sums, at + k, s0)
