"""Backpropagate through a fused half-step, which keeps only its two small factors.

Each step adds to the gradient of the data. Autograd would make a matrix for each and add them up,
so the steps are chained by a dummy tensor instead, whose gradient is one running sum in the
kernel's own layout.
"""

from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.autograd import Function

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
        terms, link = _Step.apply(self.data, left, right, self.link, self.kernel, self.plain)
        if self.link.requires_grad and link.requires_grad:
            self.link = link
        return (terms[0], terms[1]) if len(terms) == 2 else (terms.squeeze(0), None)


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
    @staticmethod
    def forward(ctx: Any, *arguments: Any) -> tuple[Tensor, Tensor]:
        data, left, right, _, ctx.kernel, ctx.plain = arguments
        ctx.save_for_backward(data, left, right)
        ctx.set_materialize_grads(False)
        terms = (ctx.kernel if data.dtype == torch.float32 else ctx.plain(data))(left, right)
        return _stacked(terms), data.new_zeros(()).expand(ctx.kernel.layout)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor | None, total: Tensor | None) -> tuple[Any, ...]:
        if gradient is None:
            return None, None, None, total, None, None
        inputs, again = ctx.saved_tensors, torch.is_grad_enabled()
        if has_memory(gradient) and not again:
            if total is None and ctx.needs_input_grad[3]:
                total = gradient.new_zeros(ctx.kernel.layout)
            return None, *ctx.kernel.backward(*inputs[1:], gradient, total), total, None, None
        with torch.enable_grad():
            # Views, so that what one factor owes to the other is not counted here as well.
            own = [x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in inputs]
            terms = _stacked(ctx.plain(own[0])(*own[1:]))
            found = torch.autograd.grad(terms, own, gradient, create_graph=again)
        return *found, total, None, None


def _stacked(terms: tuple[Tensor, Tensor | None]) -> Tensor:
    return terms[0][None] if terms[1] is None else torch.stack([terms[0], terms[1]])


def has_memory(tensor: Tensor) -> bool:
    """False for fake tensors, and inside `torch.compile` and the `torch.func` transforms."""
    if torch.compiler.is_compiling() or torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        return False
    if torch._C._functorch.is_legacy_batchedtensor(tensor):
        return False
    return type(tensor) in (Tensor, torch.nn.Parameter)
