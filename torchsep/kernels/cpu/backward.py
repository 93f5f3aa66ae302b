"""The gradient of the fused half-step, for the CPU. Like it, this remakes Λ tile by tile.

The terms are N = AᵀR and P = AᵀQ, with R = X ⊙ Λ^(β−2) and Q = Λ^(β−1). Given their gradients G and
F, let U = AG and V = AF. Then

    ∂X = U ⊙ Λ^(β−2)
    ∂Λ = (β−2) · ∂X ⊙ X / Λ + (β−1) · V ⊙ Λ^(β−2)
    ∂A = RGᵀ + QFᵀ + ∂Λ Bᵀ
    ∂B = Aᵀ ∂Λ

For β = 1 there is no P.
"""

from typing import Any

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
from torchsep.kernels.cpu.tiles import LINES, ROWS, gather, product

Array = NDArray[Any]

_SPAN = 64 // WIDTH  # the panels of a job, which add to one copy of ∂A
_add_one, _add_two = any_rows(1, adds=True), any_rows(2, adds=True)


def backward(
    panels: Array,
    factors: tuple[Tensor, Tensor],
    gradient: Tensor,
    total: Tensor | None,
    beta: float,
    floor: float,
) -> tuple[Tensor, Tensor]:
    """∂A and ∂B. ∂X is added to `total`, which lies as `panels` do."""
    (batch, count, height, _), (left, right) = panels.shape, factors
    rank, columns = right.shape[-2:]
    spans = -(-count // _SPAN)
    of_left = left.new_empty(batch, spans, height, rank + -rank % NARROW)
    of_right = left.new_empty(batch, rank, columns)
    arrays = left.contiguous(), torch.cat([right[None], gradient]).contiguous(), of_left, of_right
    running = panels[:0] if total is None else total.numpy()
    settings = panels.dtype.type(beta), panels.dtype.type(floor)
    launch(
        _backward, batch * spans, panels, running, *(x.numpy(force=True) for x in arrays), *settings
    )
    return of_left.sum(1)[..., :rank], of_right


@njit(inline="always")
def _pack(matrices: Array, first: int, wide: Array, narrow: Array) -> None:
    """One panel of ``(matrix, component, column)`` into `wide`, and transposed into `narrow`."""
    count, rank, columns = matrices.shape
    for matrix in range(count):
        for k in range(rank):
            for j in range(WIDTH):
                value = matrices[matrix, k, first + j] if first + j < columns else 0
                wide[matrix, k, j] = narrow[matrix, j, k] = value


@njit(inline="always")
def _across(tile: Array, rows: int, width: int, narrow: Array, out: Array, top: int) -> None:
    """out[top : top + rows] += Σ over the matrices of tile · narrow."""
    groups = narrow.shape[-1] // NARROW
    for matrix in range(len(narrow)):
        a, first = (tile, matrix * ROWS * WIDTH, WIDTH, 1), matrix * WIDTH * groups
        for group in range(0, groups - 1, 2):
            _add_two(
                rows, width, a, (narrow, first + group, groups), (out, top * groups + group, groups)
            )
        if groups % 2:
            last = groups - 1
            _add_one(
                rows, width, a, (narrow, first + last, groups), (out, top * groups + last, groups)
            )


@jit
def _backward(
    counter: Any,
    jobs: int,
    data: Array,
    total: Array,
    left: Array,
    matrices: Array,
    of_left: Array,
    of_right: Array,
    beta: Any,
    floor: Any,
) -> None:
    """`matrices` are B, G and F. The tile holds Λ, U and V, which become ∂Λ, R and Q."""
    (_, panels, height, _), (count, _, rank, columns) = data.shape, matrices.shape
    one = data.dtype.type(1)
    tile, sums, (_, spans, _, padded) = aligned(3 * ROWS, data), aligned(rank, data), of_left.shape
    wide = aligned(count * rank, data).reshape(count, rank, WIDTH)
    narrow = aligned(count * padded, data).reshape(count, WIDTH, padded)
    narrow[:] = 0
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, span = divmod(job, spans)
        of_left[item, span] = 0
        for panel in range(span * _SPAN, min(panels, (span + 1) * _SPAN)):
            x, a, width = data[item, panel], left[item], min(WIDTH, columns - panel * WIDTH)
            running = total[item, panel] if len(total) else x
            _pack(matrices[:, item], panel * WIDTH, wide, narrow)
            sums[:] = 0
            for top in range(0, height, ROWS):
                rows = min(ROWS, height - top)
                for matrix in range(count):
                    product(a, rank, top, rows, wide[matrix], tile, matrix * ROWS)
                for row in range(rows):
                    for line in range(LINES):
                        prefetch(x, (top + ROWS + row) * LINES + line)
                        prefetch(running, (top + ROWS + row) * LINES + line)
                    model = add(load(tile, row), splat(floor))
                    weight = inverse = divide(splat(one), model)
                    if count == 3:
                        power = rsqrt(model) if beta else inverse
                        weight = multiply(inverse, power)
                    of_data = multiply(load(tile, ROWS + row), weight)
                    of_model = multiply(multiply(of_data, inverse), load(x, top + row))
                    of_model = multiply(of_model, splat(beta - one - one))
                    if count == 3:
                        more = multiply(load(tile, 2 * ROWS + row), weight)
                        of_model = fma(more, splat(beta - one), of_model)
                        store(tile, 2 * ROWS + row, multiply(weight, model))
                    store(tile, row, of_model)
                    store(tile, ROWS + row, multiply(load(x, top + row), weight))
                    if len(total):
                        store(running, top + row, add(load(running, top + row), of_data))
                gather(a, rank, top, rows, tile, 0, sums, 0, rank, 1)
                _across(tile, rows, width, narrow, of_left[item, span], top)
            for k in range(rank):
                for j in range(width):
                    of_right[item, k, panel * WIDTH + j] = sums[k * WIDTH + j]
