"""The Viterbi recursion of `torchsep.features.pitch.best_path` in Triton, as one launch."""

import torch
import triton
import triton.language as tl
from torch import Tensor


@triton.jit
def _larger(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.maximum(a, b)


@triton.jit
def viterbi(
    x: tl.tensor,
    out: tl.tensor,
    frames: tl.tensor,
    states: tl.tensor,
    step: tl.tensor,
    leap: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """A program for each item. As a move's cost is linear, two running maxima try every move."""
    state = tl.arange(0, BLOCK)
    place, inside = tl.program_id(0).to(tl.int64) * frames * states + state, state < states
    ramp, total, frame = step * state, tl.zeros((BLOCK,), tl.float32), 0
    while frame < frames:
        tl.store(out + place, total, inside)
        total += tl.load(x + place, inside, -float("inf"))
        total = tl.maximum(total - tl.max(total, 0), -leap)
        up = tl.associative_scan(total + ramp, 0, _larger) - ramp
        total = tl.maximum(up, tl.associative_scan(total - ramp, 0, _larger, True) + ramp)
        place += states
        frame += 1


def arrivals(scores: Tensor, step_cost: float, leap_cost: float) -> Tensor:
    """The best total on reaching each entry of ``(..., frame, state)``, less the frame's best."""
    items = scores.detach().reshape(-1, *scores.shape[-2:]).contiguous()
    out, costs = torch.empty_like(items), (float(step_cost or leap_cost), float(leap_cost))
    with torch.cuda.device_of(items):
        block = triton.next_power_of_2(items.shape[-1])
        viterbi[(len(items),)](items, out, *items.shape[1:], *costs, BLOCK=block)
    return out.view(scores.shape)
