"""Choose a kernel from the device, the dtype and whether a gradient is needed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from torchsep.errors import check_choice

#: ``(left, right) -> (negative, positive)``; see `torchsep.factor.divergence.Objective`.
Terms = Callable[[Tensor, Tensor], tuple[Tensor, Tensor | None]]

_CHOICES = ("auto", "torch")
_chosen: ContextVar[str] = ContextVar("kernels", default="auto")


@contextmanager
def use(kernels: str) -> Iterator[None]:
    """Within the block use ``"auto"`` (numba on the CPU) or ``"torch"`` (no kernels)."""
    token = _chosen.set(check_choice("kernels", kernels, _CHOICES))
    try:
        yield
    finally:
        _chosen.reset(token)


def magnitude_kernel(z: Tensor) -> Callable[[Tensor], Tensor] | None:
    """The absolute value of a complex tensor, which NumPy vectorises and torch does not."""
    if _backend(z) == "numba" and z.dtype in (torch.complex64, torch.complex128) and z.ndim:
        return lambda z: torch.from_numpy(abs(z.numpy(force=True)))
    return None


def median_kernel(x: Tensor) -> Callable[[Tensor, int, int], Tensor] | None:
    """A sliding median ``(x, size, dim) -> filtered`` for matrices ``(batch, rows, columns)``."""
    if _backend(x) == "numba" and x.dtype in (torch.float32, torch.float64):
        from torchsep.kernels.cpu_median import sliding_median

        return sliding_median
    return None


def terms_kernel(data: Tensor, beta: float, floor: float, *factors: Tensor) -> Terms | None:
    """The fused half-step of a factorisation of `data`, which never stores the product."""
    if data.dtype != torch.float32 or beta not in (0, 0.5, 1, 2):
        return None
    if _backend(data, *factors) == "numba":
        from torchsep.kernels.cpu_terms import FusedTerms

        return FusedTerms(data, beta, floor)
    return None


def readable(tensor: Tensor) -> bool:
    """Whether looking at the values costs no wait for a device and breaks no traced graph."""
    return _has_memory(tensor) and tensor.device.type == "cpu"


def _has_memory(tensor: Tensor) -> bool:
    """False for fake tensors, and inside `torch.compile` and the `torch.func` transforms."""
    if torch.compiler.is_compiling() or torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        return False
    return type(tensor) in (Tensor, torch.nn.Parameter)


def _backend(*tensors: Tensor) -> str:
    if not all(_has_memory(tensor) for tensor in tensors) or _chosen.get() == "torch":
        return "torch"
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
        return "torch"
    return "numba" if tensors[0].device.type == "cpu" else "torch"
