"""An exact sliding median in Triton.

Plain torch copies the input once per window position. Here each window is sorted in registers.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

_TILE = 2048  # values that one program sorts


@triton.jit
def median(
    x: tl.tensor,
    out: tl.tensor,
    count: tl.tensor,
    length: tl.tensor,
    stride: tl.tensor,
    SIZE: tl.constexpr,
    PADDED: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Each of `count` values has its neighbours `stride` apart, in a series of `length`."""
    flat = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    place, taps = (flat // stride) % length, tl.arange(0, PADDED)
    # An argument that fits 32 bits arrives as such, and these multiples of it may not fit.
    period = 2 * (tl.zeros((1, 1), tl.int64) + length)
    # Whole periods of the mirrored series are added so that the remainder is never negative.
    near = (place[:, None] + taps[None, :] - SIZE // 2 + SIZE * period) % period
    near = tl.minimum(near, period - 1 - near)
    wanted = (flat[:, None] < count) & (taps[None, :] < SIZE)
    window = tl.load(x + flat[:, None] + (near - place[:, None]) * stride, wanted, float("inf"))
    middle = tl.where(taps[None, :] == SIZE // 2, tl.sort(window, 1), -float("inf"))
    tl.store(out + flat, tl.max(middle, 1), flat < count)


def constants(size: int) -> dict[str, int]:
    padded = triton.next_power_of_2(size)
    return {"SIZE": size, "PADDED": padded, "BLOCK": _TILE // padded}


def sliding_median(x: Tensor, size: int, dim: int) -> Tensor:
    """Filter contiguous ``(batch, rows, columns)`` along `dim`, -1 or -2."""
    out, fixed = torch.empty_like(x), constants(size)
    with torch.cuda.device_of(x):
        programs = (triton.cdiv(x.numel(), fixed["BLOCK"]),)
        median[programs](x, out, x.numel(), x.shape[dim], x.shape[-1] if dim == -2 else 1, **fixed)
    return out
