"""The equal of `torchsep.separation.pitched.combs.Combs` for the CPU, which stores no lobe."""

from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.simd import (
    WINDOW,
    add,
    divide,
    fma,
    if_less,
    load_window,
    multiply,
    store_window,
    subtract,
    total,
)
from torchsep.kernels.cpu.simd import splat_window as splat
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array

_JOBS = 16
_TAPS = np.arange(WINDOW, dtype=np.float32)


class FusedCombs:
    """`shape` is the reach, the least width, the blur and the skirt of the lobes.

    A lobe must fit into a `WINDOW`, and that into the spectrum.
    """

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
def _bell(taps: Any, centre: float, shape: Any) -> Any:
    """A lobe of no particular height, at the bins `taps`."""
    reach, width, blur, skirt = shape
    distance = subtract(taps, splat(centre))
    # The 32nd power of a short series gives exp(x) down to where the skirt hides it.
    x = multiply(multiply(distance, distance), splat(-1 / 64 / (width + blur * centre) ** 2))
    value = splat(1 / 720)
    for factor in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        value = fma(value, x, splat(factor))
    for _ in range(5):
        value = multiply(value, value)
    steps = subtract(taps, splat(np.rint(centre)))
    near = multiply(steps, steps)
    return if_less(splat(reach * reach), near, splat(0), add(value, splat(skirt)))


@njit(forceinline=True, error_model="numpy")
def _lobe(centre: float, height: float, bins: int, shape: Any) -> tuple[int, Any, Any]:
    """The first bin of a window within the spectrum, all its bins, and the lobe at them."""
    first = np.intp(np.rint(centre)) - shape[0]
    taps = add(load_window(_TAPS, 0), splat(first))
    lobe = _bell(taps, centre, shape)
    scale, start = splat(height / total(lobe)), max(1, min(first, bins - WINDOW))
    if start != first:
        taps = add(load_window(_TAPS, 0), splat(start))
        lobe = _bell(taps, centre, shape)
    return start, taps, multiply(lobe, scale)


@njit(forceinline=True, error_model="numpy")
def _heard(pitch: float, count: int, bins: int, shape: Any) -> int:
    """How many of the `count` harmonics may reach the spectrum."""
    return int(min(count, (bins + shape[0]) / pitch))


@jit
def _add(
    counter: Any, jobs: int, spectra: Array, rows: Array, pitch: Array, heights: Array, shape: Any
) -> None:
    """A job takes whole rows, so that no two add to one bin."""
    bins = spectra.shape[1]
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        for comb in np.flatnonzero(rows % jobs == job):
            for h in range(_heard(pitch[comb], heights.shape[1], bins, shape)):
                centre = pitch[comb] * np.float32(h + 1)
                start, _, lobe = _lobe(centre, heights[comb, h], bins, shape)
                at = rows[comb] * bins + start
                store_window(spectra, at, add(load_window(spectra, at), lobe))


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
    bins = x.shape[1]
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        for comb in range(job * len(rows) // jobs, (job + 1) * len(rows) // jobs):
            pull = weight = splat(0)
            for h in range(_heard(pitch[comb], heights.shape[1], bins, shape)):
                centre, order = pitch[comb] * np.float32(h + 1), splat(h + 1)
                start, taps, lobe = _lobe(centre, heights[comb, h], bins, shape)
                share = divide(lobe, load_window(model, rows[comb] * bins + start))
                claimed = multiply(share, load_window(x, rows[comb] * bins + start))
                trust = multiply(claimed, share)
                trust = multiply(multiply(trust, trust), order)
                pull = fma(trust, subtract(taps, splat(centre)), pull)
                weight, claims[comb, h] = fma(trust, order, weight), total(claimed)
            moves[comb] = total(pull) / (total(weight) + 1e-20)
