"""The gradient of the fused half-step, for the CPU. Like it, this remakes Λ tile by tile.

The terms are N = AᵀR and P = AᵀQ, with R = X ⊙ Λ^(β−2) and Q = Λ^(β−1). Given their gradients G and
F, let U = AG and V = AF. Then

    ∂X = U ⊙ Λ^(β−2)
    ∂Λ = (β−2) · ∂X ⊙ X / Λ + (β−1) · V ⊙ Λ^(β−2)
    ∂A = RGᵀ + QFᵀ + ∂Λ Bᵀ
    ∂B = Aᵀ ∂Λ

For β = 1 there is no P. Both factors and their gradients lie with the components last, as the
update leaves them, so that nothing is transposed between two steps.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.blocks import any_rows
from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import (
    NARROW,
    WIDTH,
    add,
    aligned,
    divide,
    fma,
    load,
    multiply,
    prefetch,
    rsqrt,
    splat,
    store,
)
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import LINES, ROWS, VECTORS, add_one

Array = NDArray[Any]

_STEP = 3 * VECTORS  # between the rows of a tile. A constant needs no register
_replace, _add = any_rows(VECTORS, apart=True), any_rows(VECTORS, adds=True)
_add_two = any_rows(2, adds=True)


def backward(
    panels: Array,
    factors: Sequence[Tensor],
    gradient: Tensor,
    total: Tensor | None,
    beta: float,
    floor: float,
) -> tuple[Tensor, Tensor]:
    """∂A and ∂B. ∂X is added to `total`, which lies as `panels` do."""
    left, matrices = _arrays(factors[0], torch.cat([factors[1][None], gradient]))
    starts = np.zeros_like(left[:, 0]), np.zeros_like(matrices[0])
    return _added(panels, (left, matrices, *starts), total, beta, floor)


def of_update(
    panels: Array, tensors: Sequence[Tensor], total: Tensor | None, floor: float, least: float
) -> tuple[Tensor, Tensor]:
    """The same for β = 1, from A, B, the update B ⊙ N / Aᵀ1, and its gradient."""
    left, *others = _arrays(*tensors)
    found = _through_update(left, *others, left.dtype.type(least))
    return _added(panels, (left, *found), total, 1, floor)


def _arrays(left: Tensor, *others: Tensor) -> list[Array]:
    arrays = left.detach().numpy(), *(own.detach().numpy().swapaxes(-1, -2) for own in others)
    return [np.ascontiguousarray(own) for own in arrays]


def _added(
    panels: Array, arrays: Sequence[Array], total: Tensor | None, *settings: float
) -> tuple[Tensor, Tensor]:
    """`arrays` are A, the stack of B, G and F, and what each row of ∂A and ∂B start as."""
    (batch, count, height, _), (left, matrices, of_rows, of_right) = panels.shape, arrays
    spans, rank = min(4 * torch.get_num_threads(), -(-count * WIDTH // 64)), left.shape[-1]
    copies = np.empty((batch, spans, height, rank + -rank % NARROW), left.dtype)
    given = panels[:0] if total is None else total.numpy(), left, matrices, copies, of_right
    launch(_backward, batch * spans, panels, *given, *map(left.dtype.type, settings))
    return torch.from_numpy(_summed(copies, of_rows)), torch.from_numpy(of_right.swapaxes(1, 2))


@jit
def _through_update(
    left: Array, right: Array, new: Array, gradient: Array, least: Any
) -> tuple[Array, Array, Array]:
    """B and G stacked, and what A's rows and B owe to the update directly. Zeros pass none on."""
    (batch, columns, rank), zero = right.shape, right.dtype.type(0)
    matrices, of_right = np.empty((2, *right.shape), right.dtype), np.empty_like(right)
    sums, shares = np.full((batch, rank), least), np.zeros((batch, rank), right.dtype)
    for item in range(batch):
        for row in range(left.shape[1]):
            for k in range(rank):
                sums[item, k] += left[item, row, k]
        for j in range(columns):
            for k in range(rank):
                shares[item, k] -= new[item, j, k] * gradient[item, j, k]
                matrices[1, item, j, k] = sums[item, k]
    b, kept, g, direct = right.ravel(), new.ravel(), gradient.ravel(), of_right.reshape(-1)
    flat = matrices.reshape(2, -1)
    for i in range(len(b)):
        flat[0, i], passed = b[i], b[i] * g[i] / flat[1, i]
        flat[1, i] = passed if kept[i] else zero
    for i in range(len(b)):
        passed = kept[i] / b[i] * g[i]
        direct[i] = passed if kept[i] else zero
    return matrices, shares / sums, of_right


@jit
def _summed(copies: Array, of_rows: Array) -> Array:
    (batch, spans, height, _), rank = copies.shape, of_rows.shape[-1]
    of_left = np.empty((batch, height, rank), copies.dtype)
    for item in range(batch):
        for span in range(1, spans):
            first, other = copies[item, 0].reshape(-1), copies[item, span].reshape(-1)
            for i in range(len(first)):
                first[i] += other[i]
        for row in range(height):
            for k in range(rank):
                of_left[item, row, k] = copies[item, 0, row, k] + of_rows[item, k]
    return of_left


@njit(inline="always")
def _pack(matrices: Array, item: int, first: int, wide: Array, narrow: Array) -> None:
    """One panel of an item's ``(column, component)`` into `narrow`, and transposed into `wide`."""
    count, _, columns, rank = matrices.shape
    for matrix in range(count):
        for j in range(WIDTH):
            for k in range(rank):
                value = matrices[matrix, item, first + j, k] if first + j < columns else 0
                wide[matrix, k, j] = narrow[matrix, j, k] = value


@njit(forceinline=True)
def _weigh_kl(x: Any, tile: Array, at: int, floor: Any) -> Any:
    """Turn Λ and U, the vectors from `at` on, into ∂Λ and R. Returns ∂X."""
    one = tile.dtype.type(1)
    inverse = divide(splat(one), add(load(tile, at), splat(floor)))
    of_data, ratio = multiply(load(tile, at + 1), inverse), multiply(x, inverse)
    store(tile, at, multiply(multiply(of_data, ratio), splat(-one)))
    store(tile, at + 1, ratio)
    return of_data


@njit(forceinline=True)
def _weigh(x: Any, tile: Array, at: int, beta: Any, floor: Any) -> Any:
    """The same for a β of 0 or ½, where V also becomes Q."""
    one, model = tile.dtype.type(1), add(load(tile, at), splat(floor))
    inverse = divide(splat(one), model)
    power = rsqrt(model) if beta else inverse
    weight = multiply(inverse, power)
    of_data, more = multiply(load(tile, at + 1), weight), multiply(load(tile, at + 2), weight)
    of_model = multiply(multiply(multiply(of_data, inverse), x), splat(beta - one - one))
    store(tile, at, fma(more, splat(beta - one), of_model))
    store(tile, at + 1, multiply(x, weight))
    store(tile, at + 2, power)
    return of_data


@njit(inline="always")
def _across(tile: Array, rows: int, narrow: Array, out: Array, top: int) -> None:
    """out[top : top + rows] += tile · narrow, where a row of the tile has all the matrices."""
    inner, groups = len(narrow) * WIDTH, narrow.shape[-1] // NARROW
    for group in range(0, groups, 2):
        a, b = (tile, 0, 3 * WIDTH, 1), (narrow, group, groups)
        if group + 1 < groups:
            _add_two(rows, inner, a, b, (out, top * groups + group, groups))
        else:
            add_one(rows, inner, a, b, (out, top * groups + group, groups))


@jit
def _backward(
    counter: Any,
    jobs: int,
    data: Array,
    total: Array,
    left: Array,
    matrices: Array,
    copies: Array,
    of_right: Array,
    beta: Any,
    floor: Any,
) -> None:
    """A job adds a span of panels to its own copy of ∂A. Spans shrink, so threads end together."""
    (_, panels, height, _), (count, _, columns, rank) = data.shape, matrices.shape
    tile, sums, (_, spans, _, padded) = aligned(3 * ROWS, data), aligned(rank, data), copies.shape
    wide = aligned(count * rank, data).reshape(count, rank, WIDTH)
    narrow = aligned(count * padded, data).reshape(count, WIDTH, padded)
    narrow[:] = 0
    edges = panels - np.ceil(panels * np.linspace(1, 0, spans + 1) ** 1.8).astype(np.intp)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, span = divmod(job, spans)
        copies[item, span] = 0
        for panel in range(edges[span], edges[span + 1]):
            x, a = data[item, panel], left[item]
            running = total[item, panel] if len(total) else x
            _pack(matrices, item, panel * WIDTH, wide, narrow)
            sums[:] = 0
            for top in range(0, height, ROWS):
                rows = min(ROWS, height - top)
                for first in range(0, rows, 6):
                    some, own = min(6, rows - first), (a, (top + first) * rank, rank, 1)
                    for matrix in range(count):
                        out = tile, first * _STEP + matrix * VECTORS, _STEP
                        _replace(some, rank, own, (wide, matrix * rank * VECTORS, VECTORS), out)
                    for row in range(first, first + some):
                        for line in range(LINES):
                            prefetch(x, (top + ROWS + row) * LINES + line)
                            prefetch(running, (top + ROWS + row) * LINES + line)
                        if count == 2:
                            of_data = _weigh_kl(load(x, top + row), tile, 3 * row, floor)
                        else:
                            of_data = _weigh(load(x, top + row), tile, 3 * row, beta, floor)
                        if len(total):
                            store(running, top + row, add(load(running, top + row), of_data))
                _add(rank, rows, (a, top * rank, 1, rank), (tile, 0, _STEP), (sums, 0, VECTORS))
                _across(tile, rows, narrow, copies, job * height + top)
            for j in range(min(WIDTH, columns - panel * WIDTH)):
                for k in range(rank):
                    of_right[item, panel * WIDTH + j, k] += sums[k * WIDTH + j]
