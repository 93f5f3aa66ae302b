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
Viterbi = Callable[[Tensor, float, float], Tensor]

#: A launch's cost decides small work, and memory large work, so each has a trial of its own.
_TIMED = {"small": (1, 257, 200), "large": (8, 1025, 862)}
_LARGE = 600_000  # values; the geometric mean of those two


def median(x: Tensor, size: int, plain: Median) -> Median | None:
    """The kernel for medians of this `size` of such an `x`, or None if `plain` is better."""
    device, scale = x.device, _scale(x)

    def kernel(x: Tensor, size: int, dim: int) -> Tensor:
        return _module("median").sliding_median(x, size, dim)

    def cases() -> Iterator[tuple[Tensor, int, int]]:
        for shape, dim in (
            ((1, 1, 1), -1),
            ((2, 7, 3), -2),
            ((3, 5, 131), -1),
            ((2, 67, 33), -2),
            (_TIMED[scale], -1),
        ):
            yield (20 * _noise(shape, device)).round(), size, dim  # rounded, for ties

    name = f"median-{size}-{scale}"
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

    name, cases = f"terms-{_variant(data, beta, inner)}", partial(_matrices, data, inner)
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

    name, cases = f"gradients-{_variant(data, beta, inner)}", partial(_matrices, data, inner)
    won = trials.wins(
        name, data.device, partial(both_ways, kernel), partial(both_ways, plain), cases
    )
    return kernel(data) if won else None


def viterbi(scores: Tensor, plain: Viterbi) -> Viterbi | None:
    """The kernel for a pass of Viterbi, or None if `plain` is better."""
    device, scale = scores.device, _scale(scores)

    def kernel(scores: Tensor, step: float, leap: float) -> Tensor:
        return _module("viterbi").arrivals(scores, step, leap)

    def cases() -> Iterator[tuple[Tensor, float, float]]:
        for shape in ((1, 1, 1), (3, 9, 65), _TIMED[scale]):
            yield _noise(shape, device), 0.02, 0.8

    # Totals lie around zero, where a relative error means nothing.
    name, rivals = (
        f"viterbi-{scale}",
        (lambda *x, run=run: [run(*x) + 2] for run in (kernel, plain)),
    )
    won = trials.wins(name, device, next(rivals), next(rivals), cases)
    return trials.guarded(name, device, kernel, plain) if won else None


def _scale(x: Tensor) -> str:
    return "large" if x.numel() > _LARGE else "small"


def _variant(data: Tensor, beta: float, inner: int) -> str:
    return f"{beta:g}-{max(16, 1 << (inner - 1).bit_length())}-{_scale(data)}"


def _matrices(data: Tensor, inner: int) -> Iterator[tuple[Tensor, ...]]:
    device = data.device
    for batch, rows, columns in ((1, 1, 1), (3, 37, 65), (2, 130, 31), _TIMED[_scale(data)]):
        shapes = (batch, rows, columns), (batch, rows, inner), (batch, inner, columns)
        yield tuple(0.01 + _noise(shape, device) for shape in shapes)


def _module(name: str) -> Any:
    """Imported within a trial, since importing Triton may itself fail."""
    return import_module(f"torchsep.kernels.gpu.{name}")


def _noise(shape: tuple[int, ...], device: torch.device) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0)).to(device)
