"""A 3 × 3 convolution with a quarter of the products, by F(4 × 4, 3 × 3) of Lavin and Gray 2016.

A tile of 6 × 6 inputs is transformed, each of its 36 places takes one matrix product over the
channels, and the inverse transform gives 4 × 4 outputs. A dilated tile takes every n-th input.
"""

from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.networks.dense import paired, six_rows
from torchsep.kernels.cpu.simd import NARROW, WIDTH, add, aligned, fma, if_less, store, subtract
from torchsep.kernels.cpu.simd import load_narrow as load
from torchsep.kernels.cpu.simd import splat_narrow as splat
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array

_TILES = 12  # of a job
_G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_TAPS = np.kron(_G, _G).astype(np.float32)


def suits(weight: Tensor) -> bool:
    """Whether the filter is 3 × 3, and its channels fill whole vectors."""
    outputs, inputs, *size = weight.shape
    return size == [3, 3] and outputs % NARROW == inputs % NARROW == 0


def rectified(
    x: Tensor, weight: Tensor, bias: Tensor, dilation: tuple[int, int], skip: bool
) -> Tensor:
    """``relu(conv2d(x))`` of the same size, plus `x` if `skip`. It is quickest channels last."""
    maps = x.detach().permute(0, 2, 3, 1).contiguous()
    out = maps.new_empty(*maps.shape[:3], len(weight))
    filters = (torch.from_numpy(_TAPS) @ paired(weight.flatten(2).permute(2, 1, 0))).flatten()
    rows, columns = (
        np.flatnonzero(np.arange(size) % (4 * step) < step)
        for size, step in zip(x.shape[2:], dilation, strict=True)
    )
    jobs = -(-len(x) * len(rows) * len(columns) // _TILES)
    arrays = (own.detach().contiguous().numpy() for own in (maps, filters, bias, out))
    launch(_convolve, jobs, *arrays, rows, columns, *dilation, skip)
    return out.permute(0, 3, 1, 2)


@njit(forceinline=True)
def _times(factor: float, a: Any, b: Any) -> Any:
    return fma(splat(np.float32(factor)), a, b)


@njit(forceinline=True)
def _spread(
    d0: Any, d1: Any, d2: Any, d3: Any, d4: Any, d5: Any, out: Array, at: int, step: int
) -> None:
    """The input transform along one axis."""
    a, b, c, e = _times(-4, d2, d4), _times(-4, d1, d3), subtract(d4, d2), subtract(d3, d1)
    store(out, at, _times(4, subtract(d0, d2), c))
    store(out, at + step, add(a, b))
    store(out, at + 2 * step, subtract(a, b))
    store(out, at + 3 * step, _times(2, e, c))
    store(out, at + 4 * step, _times(-2, e, c))
    store(out, at + 5 * step, _times(-4, e, subtract(d5, d3)))


@njit(forceinline=True)
def _collect(m: Array, first: int, apart: int, out: Array, at: int, step: int) -> None:
    """The output transform along one axis."""
    m1, m2 = load(m, first + apart), load(m, first + 2 * apart)
    m3, m4 = load(m, first + 3 * apart), load(m, first + 4 * apart)
    a, b, c, e = add(m1, m2), subtract(m1, m2), add(m3, m4), subtract(m3, m4)
    store(out, at, add(add(load(m, first), a), c))
    store(out, at + step, _times(2, e, b))
    store(out, at + 2 * step, _times(4, c, a))
    store(out, at + 3 * step, add(_times(8, e, b), load(m, first + 5 * apart)))


@njit(forceinline=True)
def _pixel(x: Array, place: int, vectors: int, vector: int) -> Any:
    return splat(np.float32(0)) if place < 0 else load(x, place * vectors + vector)


@njit
def _locate(
    tile: int, x: Array, rows: Array, columns: Array, down: int, across: int, places: Array
) -> None:
    """Number the pixels of a tile. Those outside the map get −1."""
    height, width = x.shape[1:3]
    line, column = divmod(tile, len(columns))
    item, row = divmod(line, len(rows))
    for i in range(6):
        for j in range(6):
            t, f = rows[row] + (i - 1) * down, columns[column] + (j - 1) * across
            inside = 0 <= t < height and 0 <= f < width
            places[i, j] = (item * height + t) * width + f if inside else -1


@njit
def _transform(
    x: Array, places: Array, n: int, half: Array, out: Array, at: int, step: int
) -> None:
    for v in range(n):
        for i in range(6):
            p = places[i]
            d0, d1, d2 = _pixel(x, p[0], n, v), _pixel(x, p[1], n, v), _pixel(x, p[2], n, v)
            d3, d4, d5 = _pixel(x, p[3], n, v), _pixel(x, p[4], n, v), _pixel(x, p[5], n, v)
            _spread(d0, d1, d2, d3, d4, d5, half, i, 6)
        for j in range(6):
            d0, d1, d2 = load(half, 6 * j), load(half, 6 * j + 1), load(half, 6 * j + 2)
            d3, d4, d5 = load(half, 6 * j + 3), load(half, 6 * j + 4), load(half, 6 * j + 5)
            _spread(d0, d1, d2, d3, d4, d5, out, at + j * step + v, 6 * step)


@njit
def _finish(
    sums: Array,
    first: int,
    sheet: int,
    half: Array,
    bias: Array,
    places: Array,
    x: Array,
    skip: bool,
    out: Array,
) -> None:
    n, zero = len(bias) // NARROW, splat(np.float32(0))
    for v in range(n):
        for j in range(6):
            _collect(sums, first + j * sheet + v, 6 * sheet, half, j, 6)
        for i in range(4):
            _collect(half, 6 * i, 1, half, 24 + 4 * i, 1)
        for row in range(4):
            for column in range(4):
                at = places[row + 1, column + 1] * n + v
                if at >= 0:
                    y = add(load(half, 24 + 4 * row + column), load(bias, v))
                    store(out, at, add(if_less(y, zero, zero, y), load(x, at) if skip else zero))


@jit
def _convolve(
    counter: Array,
    jobs: int,
    x: Array,
    filters: Array,
    bias: Array,
    out: Array,
    rows: Array,
    columns: Array,
    down: int,
    across: int,
    skip: bool,
) -> None:
    channels, tiles = x.shape[3], len(x) * len(rows) * len(columns)
    inputs, pairs = channels // NARROW, -(-len(bias) // (2 * NARROW))
    # A plane holds one place of every tile. The extra vectors spread them over the cache's sets.
    plane, sheet = _TILES * inputs + 2, _TILES * 2 * pairs + 2
    spread = aligned(36 * plane * NARROW // WIDTH + 1, bias)
    sums = aligned(36 * sheet * NARROW // WIDTH + 1, bias)
    half, places = aligned(40, bias), np.empty((_TILES, 6, 6), np.intp)
    spread[:] = 0
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        count = min(_TILES, tiles - job * _TILES)
        for tile in range(count):
            _locate(job * _TILES + tile, x, rows, columns, down, across, places[tile])
            _transform(x, places[tile], inputs, half, spread, tile * inputs, plane)
        for step in range(36 * pairs):
            place, pair = divmod(step, pairs)
            for six in range(0, count, 6):
                top = place * plane * NARROW + six * channels
                at = place * sheet + 2 * (six * pairs + pair)
                six_rows(spread, top, channels, filters, 2 * step * channels, sums, at, 2 * pairs)
        for tile in range(count):
            _finish(sums, 2 * tile * pairs, sheet, half, bias, places[tile], x, skip, out)
