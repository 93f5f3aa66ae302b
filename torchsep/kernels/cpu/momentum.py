"""The solver's momentum for the CPU, in one pass over a factor."""

from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.jit import jit

Array = NDArray[np.float32]
f32 = np.float32


def extrapolated(now: Tensor, before: Tensor, weight: float, most: float | None) -> Tensor:
    """The equal of `torchsep.factor.solver.extrapolated`, which lies in memory as `now` does."""
    axes = np.argsort(now.stride())[::-1]
    a, b = (np.ascontiguousarray(x.numpy(force=True).transpose(axes)) for x in (now, before))
    out = moved(a.ravel(), b.ravel(), f32(weight), f32(most or 0)).reshape(a.shape)
    return torch.from_numpy(out.transpose(axes.argsort()))


@njit(inline="always", error_model="numpy")
def _power(x: Any, exponent: Any) -> Any:
    """By series, which vectorise. They are exact in float32 for x from 1 / 1.3 to 1.3."""
    z = (x - f32(1)) / (x + f32(1))
    y = exponent * z * (f32(2) + z * z * (f32(2 / 3) + z * z * (f32(2 / 5) + z * z * f32(2 / 7))))
    tail = f32(1 / 6) + y * (f32(1 / 24) + y * (f32(1 / 120) + y * f32(1 / 720)))
    return f32(1) + y * (f32(1) + y * (f32(1 / 2) + y * tail))


@jit
def moved(now: Array, before: Array, weight: Any, most: Any) -> Array:
    """The same for flat arrays, with 0 for no `most`."""
    out, least = np.empty_like(now), f32(1) / most
    for i in range(len(now)):
        if most:
            growth = min(max(now[i] / (before[i] + f32(1e-15)), least), most)
            out[i] = now[i] * _power(growth, weight)
        else:
            out[i] = now[i] + weight * max(now[i] - before[i], f32(0))
    return out
