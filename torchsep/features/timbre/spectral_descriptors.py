"""Features that say what an instrument sounds like.

Each module takes a waveform ``(..., channel, time)`` and its rate, and gives `Windows`.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchsep.dsp.moving import moving_average
from torchsep.dsp.scales import mel_frequencies, pooling
from torchsep.errors import check_count, check_number
from torchsep.features.pitch import HarmonicPitch
from torchsep.features.spectra import Spectra, STFTSpectra

_HOP = 0.02  # seconds between the frames that follow the pitch


@dataclass(frozen=True)
class Windows:
    """`values` ``(..., window, *features)``, and which windows are `valid` ``(..., window)``."""

    values: Tensor
    valid: Tensor


def sustain(spectra: Spectra) -> Tensor:
    """``(..., frame)``: where the level stays within 8 dB of its peak, past the first 50 ms."""
    level = moving_average(spectra.magnitude.norm(dim=-2), 2 * round(0.025 / spectra.hop) + 1)
    loud = level >= 0.4 * level.amax(-1, keepdim=True)
    attack = round(0.05 / spectra.hop)
    steady = loud & pad(loud, (attack, 0))[..., : loud.shape[-1]]
    return steady.where(steady.any(-1, keepdim=True), loud)


def harmonic_power(spectra: Spectra, hertz: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The power at each harmonic of `hertz`, and in the gap above it: ``(..., frame, count)``."""
    # Summed from the top, where the power is least, so that rounding does not swamp it.
    above = pad(spectra.magnitude.mT.square().flip(-1).cumsum(-1).flip(-1), (0, 2))
    orders = 0.75 + 0.5 * torch.arange(2 * count + 1, device=hertz.device)
    edges = (hertz[..., None] * orders / spectra.frequencies[1] + 0.5).clamp_max(
        above.shape[-1] - 2
    )
    low = edges.long()
    power = -above.gather(-1, low).lerp(above.gather(-1, low + 1), edges - low).diff()
    return power[..., 0::2].clamp_min(0), power[..., 1::2].clamp_min(0)


def _tracker() -> HarmonicPitch:
    """Gives its best guess in every frame, since here each sound is known to be there."""
    spectra = STFTSpectra(seconds=0.048, hop=_HOP, sample_rate=16000)
    return HarmonicPitch(spectra, threshold=0, silence_db=100, smoothing=0.03)


class HarmonicProfile(nn.Module):
    """One window: the magnitudes of a note's first `harmonics` in its sustain, over the largest."""

    def __init__(self, harmonics: int = 20) -> None:
        super().__init__()
        self.harmonics = check_count("harmonics", harmonics, 2, 100)
        self.tracker, self.spectra = _tracker(), STFTSpectra(seconds=0.0929, hop=_HOP)

    def forward(self, waveform: Tensor, sample_rate: int) -> Windows:
        spectra, hertz = _aligned(
            self.spectra(waveform, sample_rate), self.tracker(waveform, sample_rate).hertz
        )
        power, _ = harmonic_power(spectra, hertz[..., 0, :], self.harmonics)
        profile = (power * sustain(spectra)[..., None]).sum(-2, keepdim=True).sqrt()
        return Windows(
            normalize(profile, torch.inf, -1, 1e-30),
            torch.ones_like(profile[..., 0], dtype=torch.bool),
        )


def spectral_shape(spectra: Spectra) -> Tensor:
    """Centroid, spread, slope, decrease and 95% roll-off (Peeters 2004): ``(..., frame, 5)``."""
    a, f = normalize(spectra.magnitude.mT, 1, -1, 1e-30), spectra.frequencies
    centroid = a @ f
    spread = (a * (f - centroid[..., None]).square()).sum(-1).sqrt()
    slope = a @ (f - f.mean()) / (f - f.mean()).square().sum()
    steps = torch.arange(1, len(f), device=f.device)
    decrease = ((a[..., 1:] - a[..., :1]) / steps).sum(-1) / a[..., 1:].sum(-1).clamp_min(1e-12)
    energy = a.square().cumsum(-1)
    roll_off = f[(energy < 0.95 * energy[..., -1:]).sum(-1)]
    return torch.stack([centroid, spread, slope, decrease, roll_off], -1)


class Descriptors(nn.Module):
    """`spectral_shape` of 1024-sample frames at 44.1 kHz, in windows of `frames` of the sustain.

    The magnitudes are raised to `power` first. Below one, weak partials and noise count for more.
    """

    def __init__(self, frames: int = 1, *, power: float = 1.0) -> None:
        super().__init__()
        self.frames, self.power = check_count("frames", frames), check_number("power", power, 0.1)
        self.spectra = STFTSpectra(seconds=0.02322, hop=0.0116)

    def forward(self, waveform: Tensor, sample_rate: int) -> Windows:
        spectra = self.spectra(waveform, sample_rate)
        shape = spectral_shape(replace(spectra, magnitude=spectra.magnitude**self.power))
        shape, steady = shape[..., ::2, :], sustain(spectra)[..., ::2]
        short = -steady.shape[-1] % self.frames
        held = pad(steady, (0, short)).unflatten(-1, (-1, self.frames)).sum(-1)
        values = pad(shape, (0, 0, 0, short)).unflatten(-2, (-1, self.frames))
        return Windows(values, held == held.amax(-1, keepdim=True))


class TimbreFrames(nn.Module):
    """Windows ``(frames, feature)`` of 1.5 s, in which each frame of 20 ms is described twice.

    Mel bands show formants and noise. Harmonics show the waveform's shape, and how far they stand
    above the gaps between them does not depend on the microphone. The features are, in order: the
    pitch in hertz, its salience, and the natural logarithm of the power in the bands, at the
    harmonics and in the gaps, relative to the window's loudest frame.
    """

    bands, harmonics, frames = 48, 16, 75

    def __init__(self) -> None:
        super().__init__()
        self.tracker = _tracker()
        self.spectra = STFTSpectra(seconds=0.064, hop=_HOP, sample_rate=32000)

    def centres(self, like: Tensor) -> Tensor:
        """Of the mel bands, in hertz."""
        return mel_frequencies(self.bands, 15000, like)

    def forward(self, waveform: Tensor, sample_rate: int) -> Windows:
        pitch = self.tracker(waveform, sample_rate)
        spectra, curves = _aligned(
            self.spectra(waveform, sample_rate), torch.cat([pitch.hertz, pitch.salience], -2)
        )
        bands = (
            spectra.magnitude.mT.square() @ pooling(self.centres(curves), spectra.frequencies).mT
        )
        frames = torch.cat(
            [curves.mT, bands, *harmonic_power(spectra, curves[..., 0, :], self.harmonics)], -1
        )

        count = max(1, round(frames.shape[-2] / self.frames))
        windows = pad(frames, (0, 0, 0, count * self.frames - frames.shape[-2])).unflatten(
            -2, (count, -1)
        )
        curves, power = windows.tensor_split([2], -1)
        loudest = power[..., : self.bands].sum(-1).amax(-1)
        levels = (power / loudest.where(loudest > 0, 1)[..., None, None] + 1e-9).log()
        return Windows(
            torch.cat([curves, levels], -1), loudest >= 0.01 * loudest.amax(-1, keepdim=True)
        )


def _aligned(spectra: Spectra, curves: Tensor) -> tuple[Spectra, Tensor]:
    """Resampling to two rates can leave them a frame apart."""
    return spectra, pad(curves, (0, spectra.magnitude.shape[-1] - curves.shape[-1]))
