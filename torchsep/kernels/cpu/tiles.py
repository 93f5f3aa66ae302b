"""The matrix products of the CPU kernels, on tiles that fit the first-level cache.

Where A is flat, its rows begin `step` numbers apart.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from torchsep.kernels.cpu.blocks import any_rows
from torchsep.kernels.cpu.simd import (
    NARROW,
    WIDTH,
    add,
    divide,
    load,
    multiply,
    prefetch,
    rsqrt,
    splat,
    store,
)

Array = NDArray[Any]

ROWS = 48 if WIDTH == 16 else 36  # of a tile
LINES = WIDTH // 16  # cache lines in a row
VECTORS = WIDTH // NARROW  # short vectors in a row
add_one = any_rows(1, adds=True)
_replace, _add = any_rows(VECTORS, apart=True), any_rows(VECTORS, adds=True)
_add_streaming = any_rows(VECTORS, adds=True, ahead=ROWS)


@njit(inline="always")
def product(a: Array, top: int, rows: int, b: Array, first: Any, tile: Array, at: int) -> None:
    """`first` + A[top : top + rows] · b, into `tile` from vector `at` on. Released, so it stays."""
    left, out = (a, top * len(b), len(b), 1), (tile, at * VECTORS, VECTORS)
    for row in range(rows):
        store(tile, at + row, splat(first))
    _add(rows, len(b), left, (b, 0, VECTORS), out)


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
    """Make a tile of Λ = A · b a few rows at a time, and weigh it by the panel `x`."""
    for first in range(0, rows, 6):
        left, out = (a, (top + first) * step, step, 1), (tile, first * VECTORS, VECTORS)
        _replace(min(6, rows - first), b.size // WIDTH, left, (b, 0, VECTORS), out)
        for row in range(first, min(rows, first + 6)):
            for line in range(LINES):
                prefetch(x, (top + ROWS + row) * LINES + line)
            _weigh(load(x, top + row), add(load(tile, row), splat(floor)), beta, tile, row)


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
    """Add A[top : top + rows]ᵀ · tile to `sums`."""
    left, right, out = (
        (a, top * step, 1, step),
        (tile, first * VECTORS, VECTORS),
        (sums, at * VECTORS, VECTORS),
    )
    if beta == 2:  # the tile is X itself, so fetch the next
        _add_streaming(rank, rows, left, right, out)
    else:
        _add(rank, rows, left, right, out)
