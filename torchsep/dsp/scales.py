"""Move spectra between frequency axes."""

import math

import torch
from torch import Tensor, nn

from torchsep.errors import check_count, check_number


def interpolation(source: Tensor, target: Tensor) -> Tensor:
    """``(target, source)`` weights of linear interpolation that holds the end values.

    Both are rising frequencies. The transpose pools `target` bins into `source` bands and keeps
    their sum.
    """
    steps = ((target[:, None] - source[:-1]) / source.diff()).clamp(0, 1)
    ends = torch.ones_like(target[:, None])
    return -torch.cat([ends, steps, 0 * ends], -1).diff()


def bin_frequencies(bins: int, sample_rate: float, like: Tensor) -> Tensor:
    """The centres of an STFT's bins, in hertz."""
    return torch.linspace(0, sample_rate / 2, bins, dtype=like.dtype, device=like.device)


class LogFrequency(nn.Module):
    """A log-frequency axis for STFT magnitudes, on which a transposition is a shift.

    Args:
        f_min: The lowest band, in hertz.
        bins_per_octave: Bands in an octave.
    """

    def __init__(self, *, f_min: float = 40.0, bins_per_octave: int = 24) -> None:
        super().__init__()
        self.f_min = check_number("f_min", f_min, 1, 400)
        self.bins_per_octave = check_count("bins_per_octave", bins_per_octave, 1, 120)

    def forward(self, magnitude: Tensor, sample_rate: int) -> tuple[Tensor, Tensor]:
        """The bands ``(..., band, frame)``, and the ``(freq, band)`` matrix that maps them back."""
        count = math.ceil(self.bins_per_octave * math.log2(sample_rate / 2 / self.f_min))
        steps = torch.arange(count, dtype=magnitude.dtype, device=magnitude.device)
        bands = self.f_min * 2 ** (steps / self.bins_per_octave)
        bins = bin_frequencies(magnitude.shape[-2], sample_rate, magnitude)
        # Wide bands pool bins. Bands narrower than a bin would stay empty, so they interpolate.
        weights = torch.maximum(interpolation(bands, bins).mT, interpolation(bins, bands))
        back = weights / weights.sum(-1, keepdim=True)
        return weights @ magnitude, (back / weights.sum(0)).mT
