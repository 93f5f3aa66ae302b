"""Harmonic-percussive separation by median filtering (FitzGerald 2010)."""

import math
from dataclasses import dataclass

from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.dsp import stft
from torchsep.dsp.masks import log_magnitude
from torchsep.dsp.median import median_filter
from torchsep.errors import check_count, check_number


@dataclass(frozen=True)
class HPSSParts:
    """The steady and the transient part of `whole`."""

    harmonic: Tensor
    percussive: Tensor
    whole: Tensor

    @property
    def residual(self) -> Tensor:
        """What neither part claims. It is zero unless the margin exceeds one."""
        return self.whole - self.harmonic - self.percussive


def hpss_masks(
    magnitude: Tensor, *, time_size: int, freq_size: int, power: float, margin: float
) -> tuple[Tensor, Tensor]:
    """The harmonic and percussive masks of ``(..., freq, frame)``."""
    # The median commutes with the logarithm, and Pᵖ / (Pᵖ + Tᵖ) = sigmoid(p · log(P / T)).
    level = log_magnitude(magnitude)
    steady = median_filter(level, time_size, dim=-1)
    transient = median_filter(level, freq_size, dim=-2)
    # In place, as fresh memory costs more than this arithmetic. A median of one is `level` itself.
    odds = (steady - transient if steady is transient else steady.sub_(transient)).mul_(power)
    against = -odds if odds.requires_grad else transient.copy_(odds).neg_()
    if handicap := power * math.log(margin):
        odds, against = odds - handicap, against - handicap
    return odds.sigmoid_(), against.sigmoid_()


class HPSS(nn.Module):
    """Split a complex or magnitude spectrogram ``(..., freq, frame)`` into `HPSSParts`.

    Args:
        time_size: Frames in the median along time, which keeps the steady part.
        freq_size: Bins in the median along frequency, which keeps the transient part.
        power: Exponent of the masks.
        margin: How many times stronger than the other a part must be to claim half of a bin.
            Above one it leaves a residual (Driedger, Müller and Disch 2014).

    Example:
        >>> import torch
        >>> parts = HPSS(time_size=17, freq_size=31)(torch.rand(2, 100, 50))
        >>> parts.percussive.shape
        torch.Size([2, 100, 50])
    """

    def __init__(
        self, time_size: int = 31, freq_size: int = 31, power: float = 2.0, *, margin: float = 1.0
    ) -> None:
        super().__init__()
        self.time_size = check_count("time_size", time_size)
        self.freq_size = check_count("freq_size", freq_size)
        self.power = check_number("power", power, 0.1)
        self.margin = check_number("margin", margin, 1)

    @entrance()
    def forward(self, spectrogram: Tensor) -> HPSSParts:
        harmonic, percussive = hpss_masks(
            stft.magnitude(spectrogram) if spectrogram.is_complex() else spectrogram,
            time_size=self.time_size,
            freq_size=self.freq_size,
            power=self.power,
            margin=self.margin,
        )
        if spectrogram.dtype == harmonic.dtype and not harmonic.requires_grad:
            return HPSSParts(harmonic.mul_(spectrogram), percussive.mul_(spectrogram), spectrogram)
        return HPSSParts(spectrogram * harmonic, spectrogram * percussive, spectrogram)
