"""Change the sample rate."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from torchsep.dsp.segments import scaled, trimmed

_LOBES, _ROW = 16, 64


def resample(
    waveform: Tensor, rate: int, target: int, lengths: Sequence[int] | None = None
) -> Tensor:
    """``(..., time)`` from `rate` to `target` hertz. Items of these `lengths` stay padded."""
    if lengths is not None:
        return trimmed(resample(waveform, rate, target), scaled(lengths, rate, target))
    if rate == target:
        return waveform
    common, length = math.gcd(rate, target), math.ceil(waveform.shape[-1] * target / rate)
    if rate * target <= 2**20 * common**2:
        return _polyphase(waveform, rate // common, target // common)[..., :length]
    # Rates with no large common factor would take gigabytes of filters.
    blocks = math.ceil((waveform.shape[-1] + rate / 10) / (rate // common))
    spectrum = torch.fft.rfft(pad(waveform, (0, blocks * rate // common - waveform.shape[-1])))
    return torch.fft.irfft(spectrum, blocks * target // common)[..., :length] * (target / rate)


def _polyphase(waveform: Tensor, down: int, up: int) -> Tensor:
    """`up` samples for every `down`, each by its own phase of a Hann-windowed sinc.

    It equals torchaudio's, which does not load beside every build of torch. It is a matrix
    product, since cuDNN would round a convolution to the ten bits of TF32.
    """
    together = math.ceil(_ROW * max(1, down / up) ** 0.5 / down)  # so that rows overlap little
    down, up = together * down, together * up
    filters = torch.from_numpy(_filters(down, up)).to(waveform.dtype).to(waveform.device)
    reach = (len(filters) - down) // 2
    return (pad(waveform, (reach, reach + down)).unfold(-1, len(filters), down) @ filters).flatten(
        -2
    )


@lru_cache(maxsize=8)
def _filters(down: int, up: int) -> NDArray[np.float64]:
    """``(tap, phase)``."""
    cutoff = 0.99 * min(down, up)
    reach = math.ceil(_LOBES * down / cutoff)
    lobes = cutoff * (np.arange(-reach, reach + down)[:, None] / down - np.arange(up) / up)
    lobes = lobes.clip(-_LOBES, _LOBES)
    return np.asarray(np.sinc(lobes) * np.cos(lobes * math.pi / _LOBES / 2) ** 2 * cutoff / down)
