"""The equal of `torchsep.separation.pitched.combs.Combs` for the CPU, which stores no lobe."""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array

_JOBS = 16


class FusedCombs:
    """`shape` is the reach, the least width, the blur and the skirt of the lobes."""

    def __init__(
        self, pitch: Tensor, heights: Tensor, shape: tuple[int, float, float, float]
    ) -> None:
        self.combs = *_arrays(pitch, heights), shape

    def add_to(self, spectra: Tensor, rows: Tensor) -> None:
        launch(_add, _JOBS, spectra.numpy(), *_arrays(rows), *self.combs)

    def claims(self, model: Tensor, x: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        claims, moves = (np.zeros_like(own) for own in self.combs[1::-1])
        launch(_claim, _JOBS, *_arrays(model, x, rows), *self.combs, claims, moves)
        return torch.from_numpy(claims), torch.from_numpy(moves)


def _arrays(*tensors: Tensor) -> tuple[Array, ...]:
    return tuple(own.contiguous().numpy(force=True) for own in tensors)


@njit(forceinline=True, error_model="numpy")
def _lobe(centre: float, height: float, shape: Any, out: Array) -> int:
    """Fill `out`, and give its first bin. A Gaussian's ratios grow geometrically."""
    reach, width, blur, skirt = shape
    first = round(centre) - reach
    distance, bend = first - centre, -0.5 / (width + blur * centre) ** 2
    value, ratio = math.exp(bend * distance**2), math.exp(bend * (2 * distance + 1))
    growth, total = math.exp(2 * bend), 0.0
    for tap in range(len(out)):
        out[tap] = value + skirt
        value, ratio, total = value * ratio, ratio * growth, total + out[tap]
    scale = height / total
    for tap in range(len(out)):
        out[tap] *= scale
    return first


@njit(forceinline=True, error_model="numpy")
def _heard(pitch: float, count: int, bins: int, shape: Any) -> int:
    """How many of the `count` harmonics may reach the spectrum."""
    return int(min(count, (bins + shape[0]) / pitch))


@jit
def _add(
    counter: Any, jobs: int, spectra: Array, rows: Array, pitch: Array, heights: Array, shape: Any
) -> None:
    """A job takes whole rows, so that no two add to one bin."""
    lobe, bins = np.empty(2 * shape[0] + 1), spectra.shape[1]
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        for comb in np.flatnonzero(rows % jobs == job):
            for h in range(_heard(pitch[comb], heights.shape[1], bins, shape)):
                first = _lobe(pitch[comb] * np.float32(h + 1), heights[comb, h], shape, lobe)
                for place in range(max(1, first), min(bins, first + len(lobe))):
                    spectra[rows[comb], np.uintp(place)] += lobe[np.uintp(place - first)]


@jit
def _claim(
    counter: Any,
    jobs: int,
    model: Array,
    x: Array,
    rows: Array,
    pitch: Array,
    heights: Array,
    shape: Any,
    claims: Array,
    moves: Array,
) -> None:
    lobe, bins = np.empty(2 * shape[0] + 1), x.shape[1]
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        for comb in range(job * len(rows) // jobs, (job + 1) * len(rows) // jobs):
            row, pull, weight = np.uintp(rows[comb]), 0.0, 1e-20
            for h in range(_heard(pitch[comb], heights.shape[1], bins, shape)):
                centre, total = pitch[comb] * np.float32(h + 1), 0.0
                first = _lobe(centre, heights[comb, h], shape, lobe)
                for place in range(max(1, first), min(bins, first + len(lobe))):
                    share = lobe[np.uintp(place - first)] / model[row, np.uintp(place)]
                    claimed = share * x[row, np.uintp(place)]
                    trust = (claimed * share) ** 2 * (h + 1)
                    pull, weight = pull + trust * (place - centre), weight + trust * (h + 1)
                    total += claimed
                claims[comb, h] = total
            moves[comb] = pull / weight
