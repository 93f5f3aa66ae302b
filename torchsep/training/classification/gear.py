"""What a phone or a laptop in a living room does to a sound, for a whole batch at once."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate

_HUM_PARTIALS = 12


def through_cheap_gear(waveforms: Tensor, sample_rate: int, generator: torch.Generator) -> Tensor:
    """``(batch, time)`` at unit level, each with hiss, hum, a small microphone or clipping."""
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
    white = torch.empty_like(waveforms).normal_(generator=generator)
    hiss = torch.fft.irfft(torch.fft.rfft(white) * hertz ** uniform(-1, 0) * ripple(6, 8), length)

    mains = torch.where(at_times(0.5), 50, 60) * torch.arange(1, _HUM_PARTIALS + 1).to(waveforms)
    lines = torch.polar(10 ** uniform(-2, 0, _HUM_PARTIALS), uniform(0, 6.3, _HUM_PARTIALS))
    places = (mains * length / sample_rate).round().long()
    hum = torch.fft.irfft(lines.new_zeros(count, len(hertz)).scatter(1, places, lines), length)

    thin = (1 + (2 ** uniform(6, 8.7) / hertz) ** 4) ** -(uniform(0.25, 1) * at_times(0.5))
    colour = thin * ripple(5, 8) * ripple(4, 48)
    heard = _unit(torch.fft.irfft(torch.fft.rfft(waveforms) * colour, length))
    heard = heard + _unit(hiss) * 10 ** uniform(-2.4, -0.7) * at_times(0.8)
    heard = heard + _unit(hum) * 10 ** uniform(-2.4, -1) * at_times(0.25)
    drive = uniform(0.5, 2) / heard.abs().amax(-1, keepdim=True).clamp_min(1e-9)
    return _unit(torch.where(at_times(0.12), (drive * heard).tanh(), heard))


def _unit(waveforms: Tensor) -> Tensor:
    return waveforms / (waveforms.std(-1, keepdim=True) + 1e-9)
