"""The half-step of a β-divergence factorisation X ≈ Λ = AB, fused for the CPU.

It computes Aᵀ(X ⊙ Λ^(β−2)) and AᵀΛ^(β−1), or goes on to update B by them.

Plain torch writes Λ to memory and reads it back several times. Here X is laid out once in panels of
`WIDTH` columns, and each small tile of Λ is made, used and dropped inside the first-level cache.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu import backward as cpu_backward
from torchsep.kernels.cpu import shifts as cpu_shifts
from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.momentum import moved
from torchsep.kernels.cpu.simd import (
    WIDTH,
    add,
    aligned,
    divide,
    fma,
    if_less,
    load,
    multiply,
    splat,
    sqrt,
    store,
    two_thirds,
)
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import ROWS, gather, weighed

Array = NDArray[np.float32]


class FusedTerms:
    """Holds `data` ``(batch, rows, columns)`` in panels, for many calls with changing factors."""

    layout: tuple[int, ...]
    takes_momentum = True

    def __init__(self, data: Tensor, beta: float, floor: float) -> None:
        batch, rows, columns = data.shape
        whole, tail = divmod(columns, WIDTH)
        # NumPy asks the system for huge pages, which are quicker to get and to read through.
        shape = (batch, whole + bool(tail), rows, WIDTH)
        like = data.new_empty(0).numpy()
        panels = torch.from_numpy(aligned.py_func(math.prod(shape[:-1]), like)).view(shape)
        panels[:, whole:] = 0
        for own, laid_out in _paired(data.detach(), panels):
            laid_out.copy_(own)
        self.panels, self.beta, self.floor = panels.numpy(), float(beta), np.float32(floor)
        self.layout, self.shape, self.flipped = shape, data.shape, data.stride(1) < data.stride(2)

    def __call__(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor | None]:
        """Both terms, shaped like `right`. For β = 1 and 2 the second needs no Λ and is None."""
        terms = self._run(left, right, 1 if self.beta >= 1 else 2, 0)
        return terms[0], None if self.beta >= 1 else terms[1]

    def update(self, left: Tensor, right: Tensor, least: float, momentum: Any = None) -> Tensor:
        """`right` after the solver's `momentum` and its update, with zeros below `least`."""
        return self._run(left, right, 1, least, momentum)[0]

    def deconvolve(self, name: str, W: Tensor, H: Tensor, least: float) -> Tensor:
        """NMFD's factor `name` after its KL update. For W, the data must have been transposed."""
        update = cpu_shifts.activations if name == "H" else cpu_shifts.templates
        arrays = W.numpy(force=True), H.numpy(force=True)
        return torch.from_numpy(update(self.panels, *arrays, self.floor, np.float32(least)))

    def backward(
        self, left: Tensor, right: Tensor, gradient: Tensor, total: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """See `torchsep.kernels.gradients.Kernel`. Unlike the others, it takes float64 too."""
        settings = self.beta, float(self.floor)
        return cpu_backward.backward(self.panels, (left, right), gradient, total, *settings)

    def backward_of_update(
        self, tensors: Sequence[Tensor], total: Tensor | None, least: float
    ) -> tuple[Tensor, Tensor]:
        """The same from both factors, what `update` made of them, and its gradient."""
        return cpu_backward.of_update(self.panels, tensors, total, float(self.floor), least)

    def as_matrices(self, laid_out: Tensor) -> Tensor:
        """They lie in memory as the data did, so that its gradients add up without transposing."""
        matrices = laid_out.new_empty(self.shape)
        matrices = matrices.view(self.shape[0], -1, self.shape[1]).mT if self.flipped else matrices
        for own, panels in _paired(matrices, laid_out):
            own.copy_(panels)
        return matrices

    def _run(
        self, left: Tensor, right: Tensor, count: int, least: float, momentum: Any = None
    ) -> list[Tensor]:
        """Terms lie in memory as `right` does, and an update as the next step's `left` must."""
        a, b = np.ascontiguousarray(left.numpy(force=True)), right.numpy(force=True)
        flipped = least > 0 or b.strides[1] < b.strides[2]
        b = np.ascontiguousarray(b.swapaxes(1, 2) if flipped else b)
        out, jobs = np.empty((count, *b.shape), b.dtype), math.prod(self.panels.shape[:2])
        before, weight, most = momentum or (None, 0, None)
        past = b if before is None else before.numpy(force=True).swapaxes(1, 2)
        arrays = a, b.ravel(), past.ravel(), out.reshape(count, -1)
        settings = flipped, self.beta, self.floor, *map(np.float32, (least, weight, most or 0))
        launch(_half_step, jobs, self.panels, *arrays, *settings)
        return [torch.from_numpy(own) for own in (out.swapaxes(2, 3) if flipped else out)]


def _paired(matrices: Tensor, panels: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Views of the same entries in both: the whole panels, and the last."""
    whole, tail = divmod(matrices.shape[-1], WIDTH)
    body, rest = matrices.split([whole * WIDTH, tail], -1)
    body = body.unflatten(-1, (whole, WIDTH)).transpose(1, 2)
    return [(body, panels[:, :whole]), (rest, panels[:, -1, :, :tail])]


@njit
def _moments(a: Array, rank: int, beta: float, floor: Any, tile: Array, sums: Array) -> Array:
    """The positive term is affine in B: row 0 is its offset, and for β = 2 the rest is AᵀA."""
    height, affine = len(a) // rank, np.zeros((1 + rank * (beta == 2), rank), np.float32)
    for row in range(height):
        for k in range(rank):
            affine[0, k] += a[np.uintp(row * rank + k)]
    if beta == 2:
        affine[0] *= floor
    for first in range(0, len(affine) - 1, WIDTH):  # A's own columns serve as panels
        width = min(WIDTH, rank - first)
        tile[:], sums[:] = 0, 0
        for top in range(0, height, ROWS):
            rows = min(ROWS, height - top)
            for row in range(rows):
                for j in range(width):
                    tile[np.uintp(row * WIDTH + j)] = a[np.uintp((top + row) * rank + first + j)]
            gather(a, rank, top, rows, tile, 0, sums, 0, rank, 1)
        for j in range(width):
            for k in range(rank):
                affine[1 + first + j, k] = sums[k * WIDTH + j]
    return affine


@njit(inline="always")
def _update(b: Array, sums: Array, affine: Array, rank: int, beta: float, least: Any) -> None:
    """Replace the negative terms in `sums` by B ⊙ (negative / positive)^γ."""
    for k in range(rank):
        if beta < 1:
            positive = add(load(sums, rank + k), splat(least))
        else:
            positive = splat(affine[0, k] + least)
            for j in range(1, len(affine)):
                positive = fma(splat(affine[j, k]), load(b, j - 1), positive)
        ratio = divide(load(sums, k), positive)
        if beta == 0:
            ratio = sqrt(ratio)
        elif beta < 1:
            ratio = two_thirds(if_less(ratio, splat(least), splat(least), ratio))
        new = multiply(load(b, k), ratio)
        store(sums, k, if_less(splat(least), new, new, splat(np.float32(0))))


@jit
def _half_step(
    counter: Any,
    jobs: int,
    data: Array,
    left: Array,
    right: Array,
    before: Array,
    out: Array,
    flipped: bool,
    beta: float,
    floor: Any,
    least: Any,
    weight: Any,
    most: Any,
) -> None:
    """Write the terms to `out`, or the updated `right` if `least` is positive."""
    _, panels, height, _ = data.shape
    count, rank = 1 if beta >= 1 else 2, left.shape[-1]
    per_item = len(right) // len(data)
    columns = per_item // rank
    per_component, per_column = (1, rank) if flipped else (columns, 1)
    affine, known = np.empty((0, 0), np.float32), -1
    b, tile, sums = aligned(rank, data), aligned(2 * ROWS, data), aligned(count * rank, data)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, panel = divmod(job, panels)
        width = min(WIDTH, columns - panel * WIDTH)
        start = item * per_item + panel * WIDTH * per_column
        x, a = data[item, panel], left[item].reshape(-1)
        if least > 0 and beta >= 1 and item != known:
            affine, known = _moments(a, rank, beta, floor, tile, sums), item
        own = right[start:]
        if weight:  # the panel's entries then lie together
            own = moved(own[: width * rank], before[start:], weight, most)
        for k in range(rank):
            store(b, k, splat(np.float32(1)))
            for j in range(width):
                b[np.uintp(k * WIDTH + j)] = own[np.uintp(k * per_component + j * per_column)]
        for i in range(count * rank):
            store(sums, i, splat(np.float32(0)))
        for top in range(0, height, ROWS):
            rows = min(ROWS, height - top)
            if beta == 2:
                gather(a, rank, top, rows, x, top, sums, 0, rank, 2)
                continue
            weighed(x, a, rank, top, rows, b, beta, floor, tile)
            for term in range(count):
                gather(a, rank, top, rows, tile, term * ROWS, sums, term * rank, rank, 1)
        if least > 0:
            _update(b, sums, affine, rank, beta, least)
        for i in range(len(out) * rank):
            term, first = out[i // rank], start + i % rank * per_component
            for j in range(width):
                term[np.uintp(first + j * per_column)] = sums[np.uintp(i * WIDTH + j)]
