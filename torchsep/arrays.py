"""The one entrance for what people pass in: tensors, NumPy arrays and integer PCM alike."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch
from torch import Tensor

from torchsep.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

MAX_CHANNELS = 64


def entrance(*samples: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a public function, so that its body sees only tensors and Python's numbers.

    Arrays become tensors, also within a list or a dict, and half precision becomes float32. The
    arguments named in `samples` are audio, so integers there are scaled to ±1. The body runs
    outside `torch.autocast`, in which sums of squares overflow.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        audio = [
            i for i, name in enumerate(inspect.signature(function).parameters) if name in samples
        ]

        @wraps(function)
        def enter(*args: Any, **kwargs: Any) -> R:
            values = [_converted(value, i in audio) for i, value in enumerate(args)]
            named = {name: _converted(value, name in samples) for name, value in kwargs.items()}
            call: Callable[..., R] = function
            lowered = [kind for kind in ("cpu", "cuda", "mps") if torch.is_autocast_enabled(kind)]
            if not lowered:
                return call(*values, **named)
            with ExitStack() as stack:
                for kind in lowered:
                    stack.enter_context(torch.autocast(kind, enabled=False))
                return call(*values, **named)

        return enter

    return decorate


def is_finite(x: Tensor) -> bool:
    """Whether no value is NaN or infinite. It takes one pass, and no copy."""
    x = torch.view_as_real(x) if x.is_complex() else x
    return not x.numel() or bool(torch.stack(x.detach().aminmax()).isfinite().all())


def time_last(signal: Tensor) -> Tensor:
    """`signal`, unless its shape shows that it is ``(..., time, channel)``, as files are read."""
    if signal.ndim > 1 and signal.shape[-1] <= MAX_CHANNELS and signal.shape[-2] > 1024:
        raise _transposed(signal)
    return signal


def as_waveform(waveform: Tensor) -> Tensor:
    """``(..., channel, time)``. A single axis is taken as mono."""
    if waveform.ndim > 1 and waveform.shape[-2] > max(MAX_CHANNELS, waveform.shape[-1]):
        raise _transposed(waveform)
    return waveform[None] if waveform.ndim == 1 else waveform


def _transposed(signal: Tensor) -> InputError:
    return InputError(
        f"audio of shape {tuple(signal.shape)} would have {signal.shape[-2]} channels; "
        "put time last, by a transpose such as x.swapaxes(-1, -2)"
    )


def _converted(value: Any, audio: bool) -> Any:
    if isinstance(value, Tensor):
        return _floating(value, audio)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        # torch takes neither negative strides, nor the other byte order, nor read-only memory.
        own = np.require(value, value.dtype.newbyteorder("="), "W")
        own = own.copy() if min(own.strides, default=0) < 0 else own
        return _floating(torch.from_numpy(own), audio) if own.ndim else own.item()
    if type(value) in (list, tuple):
        return type(value)([_converted(item, audio) for item in value])
    if type(value) is dict:
        return {key: _converted(item, audio) for key, item in value.items()}
    return value


def _floating(x: Tensor, audio: bool) -> Tensor:
    if x.dtype in (torch.float16, torch.bfloat16):
        return x.float()
    if not audio or x.is_floating_point() or x.is_complex() or x.dtype == torch.bool:
        return x
    return x.float() / 2.0 ** (8 * x.element_size() - 1) - float(not x.dtype.is_signed)
