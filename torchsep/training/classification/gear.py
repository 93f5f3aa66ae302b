"""What rooms, microphones and codecs do to sounds, for a whole batch at once, on its device."""

import math
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import avg_pool1d, interpolate, normalize

from torchsep.dsp.stft import istft, stft

_HUM_PARTIALS = 12
_BLOCK, _BAND = 512, 16  # the samples that a codec takes at once, and the bins in its bands


@dataclass(frozen=True)
class _Dice:
    """Random columns, with a row for each of the `waveforms`."""

    waveforms: Tensor
    generator: torch.Generator

    def uniform(self, low: float, high: float, size: int = 1) -> Tensor:
        empty = self.waveforms.new_empty(len(self.waveforms), size)
        return empty.uniform_(low, high, generator=self.generator)

    def at_times(self, chance: float) -> Tensor:
        return self.uniform(0, 1) < chance

    def ripple(self, depth: float, knots: int, hertz: Tensor) -> Tensor:
        """Gains that wander by up to `depth` dB, with `knots` turns over the octaves."""
        curve = interpolate(self.uniform(-depth, depth, knots)[:, None], 256, mode="linear")[:, 0]
        octaves = (hertz / 30).log2()
        return (10 ** (curve / 20))[:, (octaves / octaves[-1] * 255).long()]

    def with_noise(self, spectra: Tensor, noise: Tensor) -> Tensor:
        """`spectra` at unit norm, and noise with these magnitudes."""
        parts = normalize(torch.view_as_real(spectra).flatten(1)).unflatten(1, (-1, 2))
        white = torch.empty_like(parts).normal_(std=0.5**0.5, generator=self.generator)
        return torch.view_as_complex(parts + white * noise[..., None])


def in_other_rooms(waveforms: Tensor, sample_rate: int, generator: torch.Generator) -> Tensor:
    """``(batch, time)`` at unit level, with reverberation, noise, or a duller microphone."""
    dice, length = _Dice(waveforms, generator), waveforms.shape[1]
    size = next_fast_len(length + sample_rate, real=True)
    time = torch.arange(sample_rate, device=waveforms.device) / sample_rate
    decay, noise = (
        math.log(1000) * time / dice.uniform(-1.8, 0.7).exp(),
        dice.uniform(-1, 1, len(time)),
    )
    low = avg_pool1d(noise, 9, 1, 4)
    tail = low * (-decay).exp() + (noise - low) * (-dice.uniform(1, 2.5) * decay).exp()
    tail = normalize(tail * (time > dice.uniform(0.002, 0.03))) * dice.at_times(0.6)
    room = torch.fft.rfft(tail, size) + 10 ** dice.uniform(-0.4, 0.6)

    hertz = _hertz(size, sample_rate, waveforms)
    hiss = normalize(hertz ** dice.uniform(-1, 0)) * 10 ** dice.uniform(-2.75, -0.9)
    spectra = dice.with_noise(torch.fft.rfft(waveforms, size) * room, hiss * dice.at_times(0.6))
    dull = (hertz / 2 ** dice.uniform(11.8, 13.8)).clamp(0.5, 3) ** 32 * dice.at_times(0.35)
    heard = torch.fft.irfft(spectra * (dice.ripple(4, 9, hertz) / (1 + dull)), size)[:, :length]
    return normalize(heard) * length**0.5


def through_codecs(waveforms: Tensor, generator: torch.Generator) -> Tensor:
    """``(batch, time)`` as from a transform codec: each band is rounded to steps of its own."""
    window = torch.hann_window(_BLOCK).to(waveforms).sqrt()
    spectra = stft(waveforms, window, _BLOCK // 2)
    bands = torch.view_as_real(spectra.mT[..., :-1]).flatten(2).unflatten(2, (-1, 2 * _BAND))
    sizes = bands.square().mean(-1, keepdim=True).sqrt()
    coarseness = _Dice(waveforms, generator).uniform(0.2, 1)[..., None, None]
    steps = coarseness * (sizes + 0.01 * sizes.amax(2, keepdim=True)) + 1e-12
    rounded = ((bands / steps).round() * steps).flatten(2).unflatten(2, (-1, 2))
    spectra[:, :-1] = torch.view_as_complex(rounded.contiguous()).mT
    return istft(spectra, window, _BLOCK // 2, waveforms.shape[1])


def through_cheap_gear(waveforms: Tensor, sample_rate: int, generator: torch.Generator) -> Tensor:
    """``(batch, time)`` at unit level, with hiss, rumble, hum, a poor microphone or clipping."""
    dice, length = _Dice(waveforms, generator), waveforms.shape[1]
    uniform, at_times, hertz = dice.uniform, dice.at_times, _hertz(length, sample_rate, waveforms)
    hiss = hertz ** uniform(-1, 0) * dice.ripple(6, 8, hertz)
    rumble = (1 + (hertz / uniform(45, 110)) ** 4) ** -uniform(0.7, 1.5)

    mains = torch.where(at_times(0.5), 50, 60) * torch.arange(1, _HUM_PARTIALS + 1).to(waveforms)
    places = (mains * length / sample_rate).round().long()
    hum = torch.zeros_like(hiss).scatter(1, places, 10 ** uniform(-2, 0, _HUM_PARTIALS))
    noise = (
        normalize(hiss) * 10 ** uniform(-2.4, -0.8) * at_times(0.75)
        + normalize(rumble) * 10 ** uniform(-1.8, -0.2) * at_times(0.5)
        + normalize(hum) * 10 ** uniform(-2.4, -1) * at_times(0.25)
    )

    thin = (1 + (2 ** uniform(6, 8.7) / hertz) ** 4) ** -(uniform(0.25, 1) * at_times(0.5))
    colour = thin * dice.ripple(4, 8, hertz) * dice.ripple(3, 48, hertz)
    heard = torch.fft.irfft(dice.with_noise(torch.fft.rfft(waveforms) * colour, noise), length)
    drive = uniform(0.5, 2) / heard.abs().amax(-1, keepdim=True).clamp_min(1e-9)
    return normalize(torch.where(at_times(0.12), (drive * heard).tanh(), heard)) * length**0.5


def _hertz(length: int, sample_rate: int, like: Tensor) -> Tensor:
    """Of each bin, and a little more, so that none is at zero."""
    return torch.fft.rfftfreq(length, 1 / sample_rate).to(like) + 30
