"""Backpropagate through a fused half-step, which keeps only its two small factors.

Each step adds to the gradient of the data. Autograd would make a matrix for each and add them up,
so the steps are chained by a dummy tensor instead, whose gradient is one running sum in the
kernel's own layout.
"""

from collections.abc import Callable
from typing import Any, Protocol, cast

import torch
from torch import Tensor
from torch.autograd import Function
from torch.nn.functional import threshold

#: ``(left, right) -> (negative, positive)``; see `torchsep.factor.divergence.Objective`.
Terms = Callable[[Tensor, Tensor], tuple[Tensor, Tensor | None]]


class Kernel(Protocol):
    """The half-step for one batch of matrices, which it holds in the shape `layout`."""

    layout: tuple[int, ...]

    def __call__(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor | None]: ...

    def backward(
        self, left: Tensor, right: Tensor, gradient: Tensor, total: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The factors' gradients, from that of the stacked terms. The data's adds to `total`."""

    def as_matrices(self, laid_out: Tensor) -> Tensor:
        """From `layout` to ``(batch, rows, columns)``."""


class Differentiable:
    """`kernel` with a gradient. `plain`, which is made from the data, serves the higher ones."""

    def __init__(self, kernel: Kernel, data: Tensor, plain: Callable[[Tensor], Terms]) -> None:
        self.kernel, self.data, self.plain = kernel, data, plain
        self.link = _Start.apply(data, kernel)

    def __call__(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor | None]:
        terms = self._step(left, right, 0)
        return (terms[0], terms[1]) if len(terms) == 2 else (terms.squeeze(0), None)

    def _step(self, left: Tensor, right: Tensor, least: float) -> Tensor:
        result, link = _Step.apply(
            self.data, left, right, self.link, self.kernel, self.plain, least
        )
        if self.link.requires_grad and link.requires_grad:
            self.link = link
        return cast(Tensor, result)


class DifferentiableUpdate(Differentiable):
    """For a KL kernel that can `update`. The whole update is then one step of the graph."""

    def update(self, left: Tensor, right: Tensor, least: float) -> Tensor:
        return self._step(left, right, least)


class _Start(Function):
    @staticmethod
    def forward(ctx: Any, data: Tensor, kernel: Kernel) -> Tensor:
        ctx.kernel = kernel
        ctx.set_materialize_grads(False)
        return data.new_zeros(()).expand(kernel.layout)

    @staticmethod
    def backward(ctx: Any, total: Tensor | None) -> tuple[Tensor | None, None]:
        return None if total is None else ctx.kernel.as_matrices(total), None


class _Step(Function):
    """Gives the stacked terms, or with a positive `least` the updated `right`."""

    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, Tensor]:
        data, left, right, link, ctx.kernel, ctx.plain, ctx.least = arguments
        terms = ctx.kernel if data.dtype == torch.float32 else ctx.plain(data)
        if ctx.least and terms is ctx.kernel:
            result = ctx.kernel.update(left, right, ctx.least)
        else:
            result = _result(terms, left, right, ctx.least)
        ctx.save_for_backward(data, left, right, result if ctx.least else None)
        ctx.set_materialize_grads(False)
        return result, link.detach()

    @staticmethod
    def backward(ctx: Any, gradient: Tensor | None, total: Tensor | None) -> tuple[Any, ...]:
        if gradient is None:
            return None, None, None, total, None, None, None
        (*inputs, new), again = ctx.saved_tensors, torch.is_grad_enabled()
        if has_memory(gradient) and not again:
            if total is None and ctx.needs_input_grad[3]:
                total = gradient.new_zeros(ctx.kernel.layout)
            if ctx.least:
                pair = ctx.kernel.backward_of_update((*inputs[1:], new, gradient), total, ctx.least)
            else:
                pair = ctx.kernel.backward(*inputs[1:], gradient, total)
            return None, *pair, total, None, None, None
        with torch.enable_grad():
            # Views, so that what one factor owes to the other is not counted here as well.
            own = [x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in inputs]
            result = _result(ctx.plain(own[0]), own[1], own[2], ctx.least)
            found = torch.autograd.grad(result, own, gradient, create_graph=again)
        return *found, total, None, None, None


def _result(terms: Terms, left: Tensor, right: Tensor, least: float) -> Tensor:
    negative, positive = terms(left, right)
    if least:
        return threshold(right * negative / (left.sum(-2)[..., None] + least), least, 0.0)
    return negative[None] if positive is None else torch.stack([negative, positive])


def has_memory(tensor: Tensor) -> bool:
    """False for fake tensors, and inside `torch.compile` and the `torch.func` transforms."""
    if torch.compiler.is_compiling() or torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        return False
    if torch._C._functorch.is_legacy_batchedtensor(tensor):
        return False
    return type(tensor) in (Tensor, torch.nn.Parameter)
