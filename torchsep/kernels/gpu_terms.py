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


def constants(beta: float, rank: int) -> dict[str, float]:
    return {"BETA": beta, "RANK": max(16, triton.next_power_of_2(rank)), "TILE": 32}


class FusedTerms:
    """The GPU's equal of `torchsep.kernels.cpu_terms.FusedTerms`."""

    def __init__(self, data: Tensor, beta: float, floor: float) -> None:
        self.data, self.beta, self.floor = data.detach().contiguous(), beta, floor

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
