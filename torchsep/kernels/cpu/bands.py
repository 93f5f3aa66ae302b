"""The power of a spectrogram between pairs of places, in one pass over it."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array


def powers(spectra: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """See `torchsep.features.harmonics.band_powers`."""
    out = low.new_empty(*spectra.shape[:2], low.shape[-1])
    tensors = torch.view_as_real(spectra.contiguous()).flatten(2), low[:, 0], high[:, 0], out
    launch(_sum, out.shape[:2].numel(), *(x.detach().contiguous().numpy() for x in tensors))
    return out


@jit
def _sum(counter: Any, jobs: int, parts: Array, low: Array, high: Array, out: Array) -> None:
    bins = parts.shape[2] // 2
    power, above = np.zeros(bins + 1, np.float32), np.zeros(bins + 1)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, frame = divmod(job, parts.shape[1])
        own, total = parts[item, frame], 0.0
        for n in range(bins):
            real, imaginary = own[np.uintp(2 * n)], own[np.uintp(2 * n + 1)]
            power[np.uintp(n)] = real * real + imaginary * imaginary
        for n in range(bins - 1, -1, -1):
            total += power[np.uintp(n)]
            above[np.uintp(n)] = total
        for band in range(out.shape[2]):
            first, last = (
                min(np.float32(bins), low[item, band]),
                min(np.float32(bins), high[item, band]),
            )
            a, b = np.uintp(np.intp(first)), np.uintp(np.intp(last))
            edges = power[b] * (last - np.intp(last)) - power[a] * (first - np.intp(first))
            out[item, frame, band] = above[a] - above[b] + edges
