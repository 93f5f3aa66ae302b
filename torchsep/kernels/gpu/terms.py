"""The half-step of a β-divergence factorisation X ≈ Λ = AB, fused in Triton.

Each program owns a few columns. It walks down the rows, makes a tile of Λ in registers, and adds
Aᵀ(X ⊙ Λ^(β−2)) and AᵀΛ^(β−1) to its sums, so Λ never reaches memory.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def terms(
    x: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    negative: tl.tensor,
    positive: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    rank: tl.tensor,
    floor: tl.tensor,
    BETA: tl.constexpr,
    RANK: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """All arrays are contiguous, with the batch first."""
    program = tl.program_id(0).to(tl.int64)  # so that every offset has 64 bits
    blocks = (columns - 1) // TILE + 1
    item = program // blocks
    column = (program % blocks * TILE + tl.arange(0, TILE))[None, :]
    k = tl.arange(0, RANK)
    own = (item * rank + k[:, None]) * columns + column
    inside = (k[:, None] < rank) & (column < columns)
    right = tl.load(b + own, inside, 0.0)
    minus, plus = tl.zeros((RANK, TILE), tl.float32), tl.zeros((RANK, TILE), tl.float32)
    for top in range(0, rows, TILE):
        row = (top + tl.arange(0, TILE))[:, None]
        left = tl.load(
            a + (item * rows + row) * rank + k[None, :], (row < rows) & (k[None, :] < rank), 0.0
        )
        data = tl.load(
            x + (item * rows + row) * columns + column, (row < rows) & (column < columns), 0.0
        )
        if BETA != 2:
            inverse = 1 / (tl.dot(left, right, input_precision="ieee") + floor)
            data *= inverse
            if BETA != 1:
                power = inverse if BETA == 0 else tl.sqrt(inverse)
                data *= power
                plus = tl.dot(tl.trans(left), power, plus, input_precision="ieee")
        minus = tl.dot(tl.trans(left), data, minus, input_precision="ieee")
    tl.store(negative + own, minus, inside)
    if BETA < 1:
        tl.store(positive + own, plus, inside)


@triton.jit
def gradients(
    x: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    negative: tl.tensor,
    positive: tl.tensor,
    of_x: tl.tensor,
    of_a: tl.tensor,
    of_b: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    rank: tl.tensor,
    floor: tl.tensor,
    BETA: tl.constexpr,
    RANK: tl.constexpr,
    TILE: tl.constexpr,
    DATA: tl.constexpr,
) -> None:
    """The formulas of `torchsep.kernels.cpu.backward`. Each program writes its own share of ∂A.

    `negative` and `positive` are the terms' gradients. With `DATA`, ∂X is added to `of_x`.
    """
    program = tl.program_id(0).to(tl.int64)
    blocks = (columns - 1) // TILE + 1
    item, k = program // blocks, tl.arange(0, RANK)
    column = (program % blocks * TILE + tl.arange(0, TILE))[None, :]
    own = (item * rank + k[:, None]) * columns + column
    inside = (k[:, None] < rank) & (column < columns)
    right, minus = tl.load(b + own, inside, 0.0), tl.load(negative + own, inside, 0.0)
    plus, sums = tl.load(positive + own, inside, 0.0), tl.zeros((RANK, TILE), tl.float32)
    for top in range(0, rows, TILE):
        row = (top + tl.arange(0, TILE))[:, None]
        in_a, in_x = (row < rows) & (k[None, :] < rank), (row < rows) & (column < columns)
        cell = (item * rows + row) * columns + column
        left = tl.load(a + (item * rows + row) * rank + k[None, :], in_a, 0.0)
        data = tl.load(x + cell, in_x, 0.0)
        inverse = 1 / (tl.dot(left, right, input_precision="ieee") + floor)
        power = inverse if BETA == 0 else tl.sqrt(inverse)
        weight = inverse if BETA == 1 else inverse * power
        of_data = tl.dot(left, minus, input_precision="ieee") * weight
        of_model = (BETA - 2) * of_data * inverse * data
        of_left = tl.dot(data * weight, tl.trans(minus), input_precision="ieee")
        if BETA != 1:
            of_model += (BETA - 1) * tl.dot(left, plus, input_precision="ieee") * weight
            of_left = tl.dot(power, tl.trans(plus), of_left, input_precision="ieee")
        of_left = tl.dot(of_model, tl.trans(right), of_left, input_precision="ieee")
        tl.store(of_a + (program * rows + row) * rank + k[None, :], of_left, in_a)
        sums = tl.dot(tl.trans(left), of_model, sums, input_precision="ieee")
        if DATA:
            tl.store(of_x + cell, tl.load(of_x + cell, in_x) + of_data, in_x)
    tl.store(of_b + own, sums, inside)


def constants(beta: float, rank: int) -> dict[str, float]:
    return {"BETA": beta, "RANK": max(16, triton.next_power_of_2(rank)), "TILE": 32}


class FusedTerms:
    """The GPU's equal of `torchsep.kernels.cpu.terms.FusedTerms`."""

    def __init__(self, data: Tensor, beta: float, floor: float) -> None:
        self.data, self.beta, self.floor = data.detach().contiguous(), beta, floor
        self.layout = tuple(data.shape)

    def __call__(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor | None]:
        (batch, rows, columns), rank = self.data.shape, left.shape[-1]
        out, fixed = (
            right.new_empty(1 if self.beta >= 1 else 2, *right.shape),
            constants(self.beta, rank),
        )
        arrays = self.data, left.contiguous(), right.contiguous(), out[0], out[-1]
        with torch.cuda.device_of(right):
            programs = (batch * triton.cdiv(columns, fixed["TILE"]),)
            terms[programs](*arrays, rows, columns, rank, self.floor, **fixed)
        return out[0], None if self.beta >= 1 else out[1]

    def backward(
        self, left: Tensor, right: Tensor, gradient: Tensor, total: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        (batch, rows, columns), rank = self.data.shape, left.shape[-1]
        fixed = constants(self.beta, rank) | {"DATA": total is not None}
        blocks, gradient = triton.cdiv(columns, fixed["TILE"]), gradient.contiguous()
        of_left, of_right = left.new_empty(batch, blocks, rows, rank), left.new_empty(right.shape)
        given = self.data, left.contiguous(), right.contiguous(), gradient[0], gradient[-1]
        found = self.data if total is None else total, of_left, of_right
        with torch.cuda.device_of(right):
            gradients[(batch * blocks,)](*given, *found, rows, columns, rank, self.floor, **fixed)
        return of_left.sum(1), of_right

    def as_matrices(self, laid_out: Tensor) -> Tensor:
        return laid_out
