"""What ``kernels=auto`` picks on a GPU: each Triton kernel that has won its trial."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from torchsep.kernels.gpu import trials
from torchsep.kernels.gradients import Differentiable, Terms

Median = Callable[[Tensor, int, int], Tensor]


def median(size: int, device: torch.device, plain: Median) -> Median | None:
    """The kernel for medians of this `size`, or None if `plain` is better."""

    def kernel(x: Tensor, size: int, dim: int) -> Tensor:
        return _module("median").sliding_median(x, size, dim)

    def cases() -> Iterator[tuple[Tensor, int, int]]:
        for shape, dim in (
            ((1, 1, 1), -1),
            ((2, 7, 3), -2),
            ((3, 5, 131), -1),
            ((2, 67, 33), -2),
            ((1, 1025, 862), -1),
        ):
            yield (20 * _noise(shape, device)).round(), size, dim  # rounded, for ties

    name = f"median-{size}"
    won = trials.wins(
        name, device, lambda *case: [kernel(*case)], lambda *case: [plain(*case)], cases
    )
    return trials.guarded(name, device, kernel, plain) if won else None


def terms(
    data: Tensor, beta: float, floor: float, inner: int, plain: Callable[[Tensor], Terms]
) -> Terms | None:
    """The kernel for a half-step on `data`, or None if `plain`, made from data, is better."""

    def kernel(data: Tensor) -> Terms:
        return _module("terms").FusedTerms(data, beta, floor)

    name, cases = f"terms-{_variant(beta, inner)}", partial(_matrices, inner, data.device)
    fused, unfused = (lambda x, *factors, make=make: make(x)(*factors) for make in (kernel, plain))
    if not trials.wins(name, data.device, fused, unfused, cases):
        return None
    data = data.detach().contiguous()
    return trials.guarded(name, data.device, partial(fused, data), partial(unfused, data))


def gradients(
    data: Tensor, beta: float, floor: float, inner: int, plain: Callable[[Tensor], Terms]
) -> Terms | None:
    """As `terms`, where a gradient is needed. The trial is of both passes together."""

    def kernel(data: Tensor) -> Terms:
        return Differentiable(_module("terms").FusedTerms(data, beta, floor), data, plain)

    def both_ways(make: Callable[[Tensor], Terms], *case: Tensor) -> list[Tensor]:
        with torch.enable_grad():
            x, left, right = (own.detach().requires_grad_() for own in case)
            found = [own for own in make(x)(left, right) if own is not None]
            slopes = torch.autograd.grad([own.sum() for own in found], (x, left, right))
        # Gradients have both signs, and a relative error means nothing near zero.
        return [own.detach() + 2 * own.detach().abs().max() + 1 for own in (*found, *slopes)]

    name, cases = f"gradients-{_variant(beta, inner)}", partial(_matrices, inner, data.device)
    won = trials.wins(
        name, data.device, partial(both_ways, kernel), partial(both_ways, plain), cases
    )
    return kernel(data) if won else None


def _variant(beta: float, inner: int) -> str:
    return f"{beta:g}-{max(16, 1 << (inner - 1).bit_length())}"


def _matrices(inner: int, device: torch.device) -> Iterator[tuple[Tensor, ...]]:
    for batch, rows, columns in ((1, 1, 1), (3, 37, 65), (2, 130, 31), (4, 1025, 862)):
        shapes = (batch, rows, columns), (batch, rows, inner), (batch, inner, columns)
        yield tuple(0.01 + _noise(shape, device) for shape in shapes)


def _module(name: str) -> Any:
    """Imported within a trial, since importing Triton may itself fail."""
    return import_module(f"torchsep.kernels.gpu.{name}")


def _noise(shape: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(device)
