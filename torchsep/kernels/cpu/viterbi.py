"""The Viterbi recursions of `best_path` and of the notes' `segments`, for the CPU."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.threads import launch, next_job

Array = NDArray[np.float32]


def arrivals(scores: Tensor, step_cost: float, leap_cost: float) -> Tensor:
    """The best total on reaching each entry of ``(..., frame, state)``, less the frame's best."""
    items = scores.reshape(-1, *scores.shape[-2:]).contiguous()
    out, costs = torch.zeros_like(items), map(np.float32, (step_cost or leap_cost, leap_cost))
    launch(_arrivals, len(items), items.numpy(force=True), *costs, out.numpy())
    return out.view(scores.shape)


@jit
def _arrivals(counter: Any, jobs: int, scores: Array, step: Any, leap: Any, out: Array) -> None:
    """As a move's cost is linear, one sweep up and one down try every move."""
    _, frames, states = scores.shape
    while True:
        item = next_job(counter)
        if item >= jobs:
            break
        for frame in range(1, frames):
            total = out[item, frame - 1] + scores[item, frame - 1]
            own, best, carried = out[item, frame], total.max(), -leap
            for state in range(states):
                carried = own[state] = max(max(total[state] - best, -leap), carried - step)
            for state in range(states - 2, -1, -1):
                carried = own[state] = max(own[state], carried - step)


@jit
def states(gain: Array, start: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """See `torchsep.analysis.notes._states`."""
    on, begins = np.empty(gain.shape, np.bool_), np.empty(gain.shape, np.bool_)
    for row in range(len(gain)):
        lead = np.float32(-np.inf)
        for frame in range(gain.shape[1]):
            going, fresh = min(lead, np.float32(0)), start[row, frame]
            lead = max(going, fresh) + gain[row, frame]
            on[row, frame], begins[row, frame] = lead > 0, fresh > going or frame == 0
        for frame in range(gain.shape[1] - 1, 0, -1):
            on[row, frame - 1] |= on[row, frame] and not begins[row, frame]
    return on, begins
