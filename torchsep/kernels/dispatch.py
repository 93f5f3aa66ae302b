"""Choose a kernel from the device, the dtype and whether a gradient is needed."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from torchsep.errors import SettingError, check_choice
from torchsep.kernels.gradients import (
    Differentiable,
    DifferentiableUpdate,
    Kernel,
    Terms,
    has_memory,
)

#: The longest median, and the widest inner axis of a product, that fit a GPU's registers.
_TRITON_LIMIT = 128

_chosen: ContextVar[str] = ContextVar("kernels", default="auto")


@contextmanager
def use(kernels: str) -> Iterator[None]:
    """Choose the kernels within the block.

    ``"auto"`` is numba on a CPU, and on a GPU each fused CUDA kernel that proves right and quicker
    there. ``"torch"`` is plain torch everywhere, and ``"triton"`` the CUDA kernels untried.

    Example:
        >>> from torchsep.dsp import MedianFilter
        >>> with use("torch"):
        ...     MedianFilter(3)(torch.tensor([1.0, 9.0, 2.0]))
        tensor([1., 2., 2.])
    """
    check_choice("kernels", kernels, ("auto", "torch", "triton"))
    if kernels == "triton" and not (
        find_spec("triton") and (torch.cuda.is_available() or _interpreted())
    ):
        raise SettingError(
            "kernels=triton needs a CUDA GPU and the triton package; use kernels=auto"
        )
    token = _chosen.set(kernels)
    try:
        yield
    finally:
        _chosen.reset(token)


def magnitude_kernel(z: Tensor) -> Callable[[Tensor], Tensor] | None:
    """The absolute value of a complex tensor, which NumPy vectorises and torch does not."""
    if _backend(z) == "cpu" and z.dtype in (torch.complex64, torch.complex128) and z.ndim:
        return lambda z: torch.from_numpy(abs(z.numpy(force=True)))
    return None


def median_kernel(
    x: Tensor, size: int, plain: Callable[[Tensor, int, int], Tensor] | None = None
) -> Callable[[Tensor, int, int], Tensor] | None:
    """A sliding median ``(x, size, dim) -> filtered`` for matrices ``(batch, rows, columns)``.

    On a GPU it is tried against `plain`.
    """
    backend = _backend(x)
    if backend == "cpu" and x.dtype in (torch.float32, torch.float64):
        from torchsep.kernels.cpu import median as cpu_median

        return partial(_in_memory_order, cpu_median.sliding_median)
    if backend == "triton" and x.dtype == torch.float32 and size <= _TRITON_LIMIT:
        from torchsep.kernels.gpu import median as gpu_median

        return partial(_in_memory_order, gpu_median.sliding_median)
    if backend == "trial" and plain and x.dtype == torch.float32 and size <= _TRITON_LIMIT:
        from torchsep.kernels.gpu import choice as gpu_choice

        if kernel := gpu_choice.median(x, size, plain):
            return partial(_in_memory_order, kernel)
    return None


def terms_kernel(
    data: Tensor,
    beta: float,
    floor: float,
    inner: int,
    *factors: Tensor,
    plain: Callable[[Tensor], Terms] | None = None,
) -> Terms | None:
    """The fused half-step of a factorisation of `data`, which never stores the product.

    `inner` is the length of the product's inner axis. On a GPU the kernel is tried against what
    `plain` makes of the data. With `plain` it can be differentiated, but for β = 2, which has no
    product to store.
    """
    learning = plain if beta != 2 and _needs_gradient(data, *factors) else None
    with torch.set_grad_enabled(torch.is_grad_enabled() and not learning):
        backend = _backend(data, *factors)
    # In float64 only the CPU's backward pass is fused.
    dtypes = torch.float32, torch.float64 if learning and backend == "cpu" else None
    if data.dtype not in dtypes or beta not in (0, 0.5, 1, 2):
        return None
    kernel: Kernel
    if backend == "cpu":
        from torchsep.kernels.cpu import terms as cpu_terms

        kernel = cpu_terms.FusedTerms(data, beta, floor)
    elif backend == "triton" and inner <= _TRITON_LIMIT:
        from torchsep.kernels.gpu import terms as gpu_terms

        kernel = gpu_terms.FusedTerms(data, beta, floor)
    elif backend == "trial" and plain and inner <= _TRITON_LIMIT:
        from torchsep.kernels.gpu import choice as gpu_choice

        return (gpu_choice.gradients if learning else gpu_choice.terms)(
            data, beta, floor, inner, plain
        )
    else:
        return None
    wrapper = DifferentiableUpdate if beta == 1 and backend == "cpu" else Differentiable
    return wrapper(kernel, data, learning) if learning else kernel


def sweep_kernel(*tensors: Tensor) -> Callable[..., Tensor] | None:
    """The sweeps of coordinate descent, as one call."""
    if _backend(*tensors) == "cpu" and tensors[0].dtype == torch.float32:
        from torchsep.kernels.cpu import sweep as cpu_sweep

        return cpu_sweep.sweep
    return None


def momentum_kernel(*tensors: Tensor) -> Callable[..., Tensor] | None:
    """A factor's extrapolation, as one call."""
    if _backend(*tensors) == "cpu" and tensors[0].dtype == torch.float32:
        from torchsep.kernels.cpu import momentum as cpu_momentum

        return cpu_momentum.extrapolated
    return None


def path_kernel(
    scores: Tensor, plain: Callable[[Tensor, float, float], Tensor] | None = None
) -> Callable[[Tensor, float, float], Tensor] | None:
    """A pass of Viterbi over all frames, as one call. On a GPU it is tried against `plain`."""
    backend = _backend(scores) if scores.dtype == torch.float32 else "torch"
    if backend == "cpu":
        from torchsep.kernels.cpu import viterbi as cpu_viterbi

        return cpu_viterbi.arrivals
    if backend == "triton":
        from torchsep.kernels.gpu import viterbi as gpu_viterbi

        return gpu_viterbi.arrivals
    if backend == "trial" and plain:
        from torchsep.kernels.gpu import choice as gpu_choice

        return gpu_choice.viterbi(scores, plain)
    return None


def wiener_kernel(masks: Tensor, mixture: Tensor, focus: float) -> ModuleType | None:
    """The `evidence` and `filtered` of the stereo Wiener filter."""
    single = (masks.dtype, mixture.dtype) == (torch.float32, torch.complex64)
    if _backend(masks, mixture) == "cpu" and single and masks.shape[:-3] == mixture.shape[:-3]:
        from torchsep.kernels.cpu import wiener as cpu_wiener

        return cpu_wiener if focus == cpu_wiener.FOCUS else None
    return None


def states_kernel(gains: Tensor) -> Callable[..., Any] | None:
    """Viterbi over a note's two states, on the arrays of the host."""
    if _backend(gains) == "cpu" and gains.dtype == torch.float32:
        from torchsep.kernels.cpu import viterbi as cpu_viterbi

        return cpu_viterbi.states
    return None


def bands_kernel(spectra: Tensor, edges: Tensor) -> Callable[..., Tensor] | None:
    """The power of complex spectra between pairs of places."""
    if _backend(spectra, edges) == "cpu" and edges.dtype == torch.float32:
        from torchsep.kernels.cpu import bands as cpu_bands

        return cpu_bands.powers
    return None


def combs_kernel(*tensors: Tensor) -> type | None:
    """The class that draws harmonic combs on the last tensor, and finds what they claim."""
    if _backend(*tensors) == "cpu" and all(own.dtype == torch.float32 for own in tensors):
        from torchsep.kernels.cpu import combs as cpu_combs

        return cpu_combs.FusedCombs if tensors[-1].shape[-1] > cpu_combs.WINDOW else None
    return None


def convolution_kernel(x: Tensor, weight: Tensor, bias: Tensor) -> Callable[..., Tensor] | None:
    """A rectified convolution of three taps, for a map that is large enough to repay its set-up."""
    if _infers_on_cpu(x, weight, bias) and x[:, 0].numel() >= 1000:
        from torchsep.kernels.cpu import winograd

        return winograd.rectified if winograd.suits(weight) else None
    return None


def ilrma_kernel(products: Tensor) -> type | None:
    """The class that makes the two passes of an iteration of ILRMA."""
    if _backend(products) == "cpu" and products.dtype == torch.float32:
        from torchsep.kernels.cpu import ilrma as cpu_ilrma

        return cpu_ilrma.FusedILRMA
    return None


def readable(tensor: Tensor) -> bool:
    """Whether looking at the values costs no wait for a device and breaks no traced graph."""
    return has_memory(tensor) and tensor.device.type == "cpu"


def cached(tensor: Tensor) -> bool:
    """Whether to work on a little at a time, for a CPU's cache. ``kernels=torch`` does as a GPU."""
    return readable(tensor) and _chosen.get() != "torch"


def _in_memory_order(
    median: Callable[[Tensor, int, int], Tensor], x: Tensor, size: int, dim: int
) -> Tensor:
    """An STFT lies frame after frame in memory. Filter it as it lies, without a copy."""
    if x.mT.is_contiguous() and not x.is_contiguous():
        return median(x.detach().mT, size, -3 - dim).mT
    return median(x.detach().contiguous(), size, dim)


def _infers_on_cpu(*tensors: Tensor) -> bool:
    single = all(tensor.dtype == torch.float32 for tensor in tensors)
    return _backend(*tensors) == "cpu" and single and not torch.is_autocast_enabled("cpu")


def _interpreted() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


def _may_try(tensor: Tensor) -> bool:
    return tensor.is_cuda and _has_triton() and not torch.cuda.is_current_stream_capturing()


@cache
def _has_triton() -> bool:
    return find_spec("triton") is not None


def _needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def _backend(*tensors: Tensor) -> str:
    if not all(has_memory(tensor) for tensor in tensors) or _chosen.get() == "torch":
        return "torch"
    if _needs_gradient(*tensors):
        return "torch"
    if _chosen.get() == "triton" and (tensors[0].is_cuda or _interpreted()):
        return "triton"
    if _may_try(tensors[0]):
        return "trial"
    return "cpu" if tensors[0].device.type == "cpu" else "torch"
