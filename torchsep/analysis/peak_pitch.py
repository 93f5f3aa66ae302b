"""Pitch from spectral peaks, frame by frame, as published by Abreu (2021)."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.arrays import entrance
from torchsep.dsp.moving import sse
from torchsep.errors import check_choice, check_count, check_number
from torchsep.features.pitch import Pitch, PitchTracker, vertex
from torchsep.features.spectra import Representation, STFTSpectra

_HARMONICS = 8
_TOLERANCE = 2 ** (20 / 1200) - 1  # 20 cents
_FRAMES_AT_ONCE = 256


@dataclass(frozen=True)
class Peaks:
    """``(..., frame, peak)``. Where a frame has too few, the amplitude is zero."""

    hertz: Tensor
    amplitude: Tensor

    def near_harmonics(self) -> Tensor:
        """``(..., p, h − 2, q)``: a unit Gaussian at harmonic h of peak p, read at peak q."""
        ratios = self.hertz[..., None, None, :] / (self.hertz[..., None] * self.orders())[..., None]
        closeness = (-0.5 * ((ratios - 1) / _TOLERANCE).square().clamp_max(80)).exp()
        return closeness * (self.amplitude > 0)[..., None, None, :]

    def orders(self) -> Tensor:
        return torch.arange(2, _HARMONICS + 1, device=self.hertz.device).to(self.hertz)


def harmonic_sum(peaks: Peaks, tuning: float) -> Tensor:
    """Each peak's amplitude, plus those of its harmonics with falling weights."""
    found = (peaks.near_harmonics() * peaks.amplitude[..., None, None, :]).sum(-1)
    return peaks.amplitude + (found * 0.84 ** (peaks.orders() - 1)).sum(-1)


def deviation_salience(peaks: Peaks, tuning: float) -> Tensor:
    """Whether the harmonics miss equal temperament as theory says (Degani and Peeters 2014)."""

    def cents_off(ratio: Tensor) -> Tensor:
        return 100 * (12 * ratio.log2() - (12 * ratio.log2()).round())

    expected = cents_off(peaks.orders())
    observed = (peaks.near_harmonics() * cents_off(peaks.hertz / tuning)[..., None, None, :]).sum(
        -1
    )
    a, b = (normalize(x - x.mean(-1, keepdim=True), dim=-1, eps=1e-3) for x in (expected, observed))
    return peaks.amplitude * (a * b).sum(-1)


SALIENCES = {"harmonic_sum": harmonic_sum, "deviation": deviation_salience}


class PeakPitch(PitchTracker):
    """The most salient peaks of each frame. It neither detects silence nor smooths.

    Args:
        salience: ``"harmonic_sum"``, or the timbre-independent ``"deviation"``.
        peaks: How many peaks of the whitened spectrum to keep.
        whitening: Length of the SSE that the spectrum is divided by, in bins.
        tuning: The pitch of A4 in hertz, for ``"deviation"``.
        representation, lowest, highest, voices, median: See `PitchTracker`.
    """

    def __init__(
        self,
        representation: Representation | None = None,
        *,
        salience: str = "deviation",
        peaks: int = 80,
        whitening: int = 101,
        tuning: float = 440.0,
        lowest: float = 20.0,
        highest: float = 5000.0,
        voices: int = 1,
        median: int = 0,
    ) -> None:
        representation = representation or STFTSpectra(seconds=0.1, hop=0.01, window="hamming")
        super().__init__(representation, lowest, highest, voices, median)
        self.salience = SALIENCES[check_choice("salience", salience, SALIENCES)]
        self.peaks, self.whitening = (
            check_count("peaks", peaks, voices, 200),
            check_count("whitening", whitening),
        )
        self.tuning = check_number("tuning", tuning, 220, 880)

    @entrance("waveform")
    def forward(self, waveform: Tensor, sample_rate: int) -> Pitch:
        spectra = self.representation(waveform, sample_rate).part("harmonic", self.median)
        found = [
            self._pick(self._peaks(x, spectra.frequencies))
            for x in spectra.magnitude.mT.split(_FRAMES_AT_ONCE, -2)
        ]
        hertz, salience = (torch.cat(values, -2).mT for values in zip(*found, strict=True))
        return Pitch(hertz, salience, spectra.hop)

    def _peaks(self, frames: Tensor, frequencies: Tensor) -> Peaks:
        white = frames / sse(frames, self.whitening)
        rising = pad(frames.diff() > 0, (1, 0)) & pad(frames.diff() <= 0, (0, 1))
        height, bins = (white * rising).topk(min(self.peaks, frames.shape[-1]))
        offset = vertex((frames + torch.finfo(frames.dtype).tiny).log(), bins)
        hertz = frequencies[bins] + offset * torch.gradient(frequencies)[0][bins]
        return Peaks(hertz.clamp_min(1), frames.gather(-1, bins) * (height > 0))

    def _pick(self, peaks: Peaks) -> tuple[Tensor, Tensor]:
        allowed = (
            (peaks.hertz >= self.lowest) & (peaks.hertz <= self.highest) & (peaks.amplitude > 0)
        )
        salience, index = (
            self.salience(peaks, self.tuning).where(allowed, -torch.inf).topk(self.voices)
        )
        return peaks.hertz.gather(-1, index) * salience.isfinite(), salience.clamp_min(0)
