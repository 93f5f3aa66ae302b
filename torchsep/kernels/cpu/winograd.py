"""A 3 × 3 convolution with a quarter of the products, by F(4 × 4, 3 × 3) of Lavin and Gray 2016.

A tile of 6 × 6 inputs is transformed, each of its 36 places takes one matrix product over the
channels, and the inverse transform gives 4 × 4 outputs. A dilated tile takes every n-th input.
A 3 × 1 filter transforms one axis alone, which gives 4 × 6 outputs with half of the products.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.cpu.blocks import block
from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import (
    NARROW,
    WIDTH,
    add,
    aligned,
    allocated,
    fma,
    if_less,
    prefetch,
    store,
    subtract,
)
from torchsep.kernels.cpu.simd import load_narrow as load
from torchsep.kernels.cpu.simd import splat_narrow as splat
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array

six_by_two, four_by_three = block(6, 2), block(4, 3)  # products that keep twelve sums in registers

_TILES = 12  # of a job
_G = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_TAPS = {3: torch.from_numpy(_G).float(), 9: torch.from_numpy(np.kron(_G, _G)).float()}
_OUTSIDE = -(2**40)


def suits(weight: Tensor) -> bool:
    """Whether the filter is 3 × 3, 3 × 1 or 1 × 3, and its channels fill whole vectors."""
    outputs, inputs, *size = weight.shape
    return size in ([3, 3], [3, 1], [1, 3]) and outputs % NARROW == inputs % NARROW == 0


def rectified(
    x: Tensor, weight: Tensor, bias: Tensor, dilation: tuple[int, int], skip: bool
) -> Tensor:
    """``relu(conv2d(x))`` of the same size, plus `x` if `skip`. It is quickest channels last."""
    maps, (batch, _, height, width) = x.detach().permute(0, 2, 3, 1).contiguous(), x.shape
    out = torch.from_numpy(allocated(batch, height, width, len(weight)))
    taps = weight.detach().flatten(2).permute(2, 1, 0)
    if len(weight) // NARROW % 6 in (1, 5):  # products are two or three vectors wide
        taps = pad(taps, (0, NARROW))
    filters = (_TAPS[len(taps)] @ taps.flatten(1)).unflatten(1, taps.shape[1:])
    rows, columns = map(_lines, (height, width), weight.shape[2:], dilation, (width, 1))
    rows = (np.arange(batch)[:, None, None] * height * width + rows).reshape(-1, 6)
    arrays = (own.detach().contiguous().numpy() for own in (maps, filters, bias, out))
    jobs = -(-len(rows) * len(columns) // _TILES)
    launch(_convolve, jobs, *arrays, rows, columns, weight.shape[2] == 1, skip)
    return out.permute(0, 3, 1, 2)


@lru_cache(maxsize=64)
def _lines(size: int, taps: int, step: int, stride: int) -> Array:
    """``(tile, 6)``: where the inputs of the tiles lie along one axis, in pixels."""
    if taps == 1:
        places = np.arange(size + -size % 6).reshape(-1, 6)
    else:
        firsts = np.flatnonzero(np.arange(size) % (4 * step) < step)
        places = firsts[:, None] + step * np.arange(-1, 5)
    return np.where((places >= 0) & (places < size), places * stride, _OUTSIDE)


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
def _pixel(x: Array, places: Array, index: int, vectors: int, vector: int) -> Any:
    place = places[np.uintp(index)]
    return splat(np.float32(0)) if place < 0 else load(x, place * vectors + vector)


@njit(forceinline=True, error_model="numpy")
def _locate(job: int, rows: Array, columns: Array, turned: bool, places: Array) -> None:
    """Number the pixels of a job's tiles. Those outside the map are negative."""
    places[:] = -1
    for tile in range(min(_TILES, len(rows) * len(columns) - job * _TILES)):
        row, column = divmod(job * _TILES + tile, len(columns))
        for i in range(6):
            for j in range(6):
                at = 36 * tile + (6 * j + i if turned else 6 * i + j)
                places[np.uintp(at)] = rows[np.uintp(row), i] + columns[np.uintp(column), j]


@njit(forceinline=True)
def _fetch(x: Array, pixel: int, channels: int) -> None:
    if pixel >= 0:
        for line in range((channels + 15) >> 4):
            prefetch(x, (pixel * channels >> 4) + line)


@njit(forceinline=True)
def _transform(
    x: Array, p: Array, tile: int, n: int, square: bool, half: Array, out: Array, plane: int
) -> None:
    for v in range(n):
        at = plane + tile * n + v
        for j in range(6):
            i = 36 * tile + j
            d0, d1 = _pixel(x, p, i, n, v), _pixel(x, p, i + 6, n, v)
            d2, d3 = _pixel(x, p, i + 12, n, v), _pixel(x, p, i + 18, n, v)
            d4, d5 = _pixel(x, p, i + 24, n, v), _pixel(x, p, i + 30, n, v)
            if square:
                _spread(d0, d1, d2, d3, d4, d5, half, j, 6)
            else:
                _spread(d0, d1, d2, d3, d4, d5, out, at + j * plane, 6 * plane)
        for i in range(0, 36 * square, 6):
            d0, d1, d2 = load(half, i), load(half, i + 1), load(half, i + 2)
            d3, d4, d5 = load(half, i + 3), load(half, i + 4), load(half, i + 5)
            _spread(d0, d1, d2, d3, d4, d5, out, at + i * plane, plane)


@njit(forceinline=True)
def _restore(sums: Array, first: int, plane: int, square: bool, half: Array) -> None:
    """The outputs of a tile go to the places in `half` that their pixels have in it."""
    for j in range(6):
        _collect(sums, first + j * plane, 6 * plane, half, 6 + j, 6)
    for i in range(6, 30 * square, 6):
        _collect(half, i, 1, half, i + 1, 1)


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
    turned: bool,
    skip: bool,
) -> None:
    channels, square, zero = x.shape[3], len(filters) == 36, splat(np.float32(0))
    inputs, outputs, wide = channels // NARROW, len(bias) // NARROW, filters.shape[2] // NARROW
    # A plane holds one place of every tile, and its products replace the plane before it.
    # An odd number of cache lines spreads the planes over the cache's sets.
    plane = (_TILES * max(inputs, wide) * NARROW // 16 | 1) * 16 // NARROW
    planes, half = aligned(37 * plane * NARROW // WIDTH + 1, bias), aligned(36, bias)
    places, coming = np.empty(36 * _TILES, np.intp), np.empty(36 * _TILES, np.intp)
    job, height = next_job(counter), 6 if wide % 3 else 4
    _locate(job, rows, columns, turned, coming)
    while job < jobs:
        places, coming, job = coming, places, next_job(counter)
        _locate(job, rows, columns, turned, coming)
        for tile in range(_TILES):
            _transform(x, places, tile, inputs, square, half, planes, plane)
        for place in range(36):
            first = (place if square else place // 6) * channels * wide
            for tile in range(0, _TILES, height):
                for own in range(tile, tile + height):
                    _fetch(x, coming[np.uintp(36 * own + place)], channels)
                    if 6 <= place < 30:
                        _fetch(out, places[np.uintp(36 * own + place)], len(bias))
                a = planes, (place + 1) * plane * NARROW + tile * channels, channels, 1
                for v in range(0, wide, 12 // height):
                    b, sums = (
                        (filters, first + v, wide),
                        (planes, place * plane + tile * wide + v, wide),
                    )
                    if height == 6:
                        six_by_two(channels, a, b, sums)
                    else:
                        four_by_three(channels, a, b, sums)
        for tile in range(_TILES):
            for v in range(outputs):
                _restore(planes, tile * wide + v, plane, square, half)
                for i in range(6, 30, 6):
                    for place in range(i + square, i + 6 - square):
                        at = places[np.uintp(36 * tile + place)] * outputs + v
                        if at >= 0:
                            y = add(load(half, place), load(bias, v))
                            y = if_less(y, zero, zero, y)
                            store(out, at, add(y, load(x, at)) if skip else y)
