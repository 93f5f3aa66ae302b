"""The short-time fan-chirp transform (Cancela, López and Rocamora 2010)."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance, time_last
from torchsep.dsp.resample import resample
from torchsep.dsp.stft import STFT, magnitude
from torchsep.errors import check_count, check_number


@dataclass(frozen=True)
class Chirps:
    """A `spectrogram` ``(..., freq, frame)`` and each frame's chirp `rate`, f′/f in 1/s."""

    spectrogram: Tensor
    rate: Tensor


def fan_chirp(
    waveform: Tensor, window: Tensor, hop: int, rates: list[float], *, sample_rate: int
) -> Chirps:
    """Resample each frame along φ(t) = (1 + αt/2)·t, and keep the α with the sparsest spectrum."""
    size, count = len(window), 1 + waveform.shape[-1] // hop
    # At twice the rate, linear interpolation is accurate enough.
    fine = pad(resample(waveform, sample_rate, 2 * sample_rate), (2 * size, 2 * size + 2))
    frames = fine.unfold(-1, 4 * size + 2, 2 * hop)[..., :count, :]
    warped = (
        torch.arange(size, dtype=window.dtype, device=window.device) - size // 2
    ) / sample_rate

    def transform(rate: float) -> tuple[Tensor, Tensor]:
        time = 2 * warped / (1 + (1 + 2 * rate * warped).sqrt())  # φ's inverse
        position = 2 * (size + sample_rate * time)
        below = position.long()
        samples = frames[..., below].lerp(frames[..., below + 1], position - below)
        spectra = torch.fft.rfft(samples * window)
        levels = magnitude(spectra.detach())
        return spectra, (levels.sum(-1) / levels.norm(dim=-1)).nan_to_num()

    best, spread = transform(rates[0])
    chosen = torch.full_like(spread, rates[0])
    for rate in rates[1:]:
        spectra, own = transform(rate)
        better = own < spread
        best, spread = spectra.where(better[..., None], best), own.where(better, spread)
        chosen = chosen.masked_fill(better, rate)
    return Chirps(best.mT, chosen)


class FanChirp(nn.Module):
    """An STFT whose frames follow a glide, so that the harmonics of a moving pitch stay sharp.

    Args:
        sample_rate: In hertz.
        n_fft, hop, window: As for `STFT`.
        max_rate: The steepest glide, as f′/f in 1/s. It is capped at half a window's inverse.
        steps: Rates tried on each side of zero.

    Example:
        >>> FanChirp(8000, 512, 128)(torch.zeros(2, 1000)).rate.shape
        torch.Size([2, 8])
    """

    def __init__(
        self,
        sample_rate: int,
        n_fft: int = 2048,
        hop: int = 512,
        window: str = "hann",
        *,
        max_rate: float = 4.0,
        steps: int = 8,
    ) -> None:
        super().__init__()
        self.sample_rate, self.stft = sample_rate, STFT(n_fft, hop, window)
        steepest = min(check_number("max_rate", max_rate), sample_rate / n_fft / 2)
        order = sorted(range(-check_count("steps", steps), steps + 1), key=abs)
        self.rates = [steepest * step / steps for step in order]

    @entrance("waveform")
    def forward(self, waveform: Tensor) -> Chirps:
        return fan_chirp(
            time_last(waveform),
            self.stft.taper(waveform),
            self.stft.hop,
            self.rates,
            sample_rate=self.sample_rate,
        )
