"""What a phone or a laptop in a living room does to a sound, for a whole batch at once."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate, normalize

_HUM_PARTIALS = 12


def through_cheap_gear(waveforms: Tensor, sample_rate: int, generator: torch.Generator) -> Tensor:
    """``(batch, time)`` at unit level, with hiss, rumble, hum, a poor microphone or clipping."""
    count, length = waveforms.shape

    def uniform(low: float, high: float, size: int = 1) -> Tensor:
        return waveforms.new_empty(count, size).uniform_(low, high, generator=generator)

    def at_times(chance: float) -> Tensor:
        return uniform(0, 1) < chance

    def ripple(depth: float, knots: int) -> Tensor:
        """Gains that wander by up to `depth` dB, with `knots` turns over the octaves."""
        curve = interpolate(uniform(-depth, depth, knots)[:, None], 256, mode="linear")[:, 0]
        return 10 ** (curve[:, (octaves / octaves[-1] * 255).long()] / 20)

    hertz = torch.fft.rfftfreq(length, 1 / sample_rate).to(waveforms) + 30
    octaves = (hertz / 30).log2()
    hiss = hertz ** uniform(-1, 0) * ripple(6, 8)
    rumble = (1 + (hertz / uniform(45, 110)) ** 4) ** -uniform(0.7, 1.5)

    mains = torch.where(at_times(0.5), 50, 60) * torch.arange(1, _HUM_PARTIALS + 1).to(waveforms)
    places = (mains * length / sample_rate).round().long()
    hum = torch.zeros_like(hiss).scatter(1, places, 10 ** uniform(-2, 0, _HUM_PARTIALS))
    noise = (
        normalize(hiss) * 10 ** uniform(-2.4, -0.8) * at_times(0.75)
        + normalize(rumble) * 10 ** uniform(-1.8, -0.2) * at_times(0.5)
        + normalize(hum) * 10 ** uniform(-2.4, -1) * at_times(0.25)
    )
    white = waveforms.new_empty(count, len(hertz), 2).normal_(std=0.5**0.5, generator=generator)

    thin = (1 + (2 ** uniform(6, 8.7) / hertz) ** 4) ** -(uniform(0.25, 1) * at_times(0.5))
    colour = thin * ripple(4, 8) * ripple(3, 48)
    spectra = normalize(torch.view_as_real(torch.fft.rfft(waveforms) * colour).flatten(1))
    spectra = spectra.view_as(white) + white * noise[..., None]
    heard = torch.fft.irfft(torch.view_as_complex(spectra), length)
    drive = uniform(0.5, 2) / heard.abs().amax(-1, keepdim=True).clamp_min(1e-9)
    return normalize(torch.where(at_times(0.12), (drive * heard).tanh(), heard)) * length**0.5
