"""Move spectra between frequency axes."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.errors import check_count, check_number


def interpolation(source: Tensor, target: Tensor) -> Tensor:
    """``(target, source)`` weights of linear interpolation that holds the end values.

    Both are rising frequencies. The transpose pools `target` bins into `source` bands and keeps
    their sum.
    """
    steps = ((target[:, None] - source[:-1]) / source.diff()).clamp(0, 1)
    ends = torch.ones_like(target[:, None])
    return -torch.cat([ends, steps, 0 * ends], -1).diff()


def pooling(bands: Tensor, bins: Tensor) -> Tensor:
    """``(band, bin)`` triangles. Bands narrower than a bin interpolate, so none is empty."""
    return torch.maximum(interpolation(bands, bins).mT, interpolation(bins, bands))


def bin_frequencies(bins: int, sample_rate: float, like: Tensor) -> Tensor:
    """The centres of an STFT's bins, in hertz."""
    return torch.linspace(0, sample_rate / 2, bins, dtype=like.dtype, device=like.device)


def mel_frequencies(count: int, highest: float, like: Tensor) -> Tensor:
    """`count` frequencies from 0 to `highest` hertz, evenly spaced in mel."""
    top = math.log1p(highest / 700)
    return 700 * torch.linspace(0, top, count, dtype=like.dtype, device=like.device).expm1()


def mel_bands(spectra: Tensor, sample_rate: int, count: int) -> Tensor:
    """Pool ``(..., freq)`` into `count` mel bands up to 16 kHz, the same at every sample rate."""
    bins = bin_frequencies(spectra.shape[-1], sample_rate, spectra)
    return spectra @ interpolation(mel_frequencies(count, 16000, spectra), bins)


class FrequencyScale(nn.Module, ABC):
    """Called with STFT magnitudes and their rate, it gives ``(band, freq)`` pooling weights."""

    @abstractmethod
    def centres(self, sample_rate: int, like: Tensor) -> Tensor:
        """The bands' frequencies in hertz, rising."""

    @entrance()
    def forward(self, magnitude: Tensor, sample_rate: int) -> Tensor:
        bins = bin_frequencies(magnitude.shape[-2], sample_rate, magnitude)
        return pooling(self.centres(sample_rate, magnitude), bins)


class LogFrequency(FrequencyScale):
    """An axis on which a transposition is a shift, from `f_min` hertz up."""

    def __init__(self, *, f_min: float = 40.0, bins_per_octave: int = 24) -> None:
        super().__init__()
        self.f_min = check_number("f_min", f_min, 1, 400)
        self.bins_per_octave = check_count("bins_per_octave", bins_per_octave, 1, 120)

    def centres(self, sample_rate: int, like: Tensor) -> Tensor:
        count = math.ceil(self.bins_per_octave * math.log2(sample_rate / 2 / self.f_min))
        steps = torch.arange(count, dtype=like.dtype, device=like.device)
        return self.f_min * 2 ** (steps / self.bins_per_octave)


class MelFrequency(FrequencyScale):
    """`bands` mel bands up to 20 kHz, or those of them that lie below half the sample rate."""

    def __init__(self, *, bands: int = 160) -> None:
        super().__init__()
        self.bands = check_count("bands", bands, 16, 4096)

    def centres(self, sample_rate: int, like: Tensor) -> Tensor:
        share = math.log1p(sample_rate / 2 / 700) / math.log1p(20000 / 700)
        return mel_frequencies(self.bands, 20000, like)[: math.ceil(share * (self.bands - 1))]
