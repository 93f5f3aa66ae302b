"""What the instrument network hears of a window: mel bands, and its main pitch's harmonics."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, normalize, pad

from torchsep.dsp.scales import bin_frequencies, mel_frequencies, pooling
from torchsep.dsp.stft import magnitude, stft
from torchsep.features.harmonics import HOP, RATE
from torchsep.features.pitch import harmonic_combs, vertex

BANDS, HARMONICS, GAPS, LOWEST = 40, 24, 12, 30.0
_SHORT, _LONG, _STEPS, _PITCHES = 512, 1536, 36, 254


class Frames(NamedTuple):
    """Each is ``(batch, frame, n)``, and none depends on the level.

    Attributes:
        octave: The main pitch, above `LOWEST`.
        salience: How clear it is.
        spacing: The same pitch in bins of `spectrum`.
        bands: Log amplitudes of mel bands.
        peaks: The same of the harmonics.
        gaps: The same just below each.
        spectrum: Complex, from the long window.
    """

    octave: Tensor
    salience: Tensor
    spacing: Tensor
    bands: Tensor
    peaks: Tensor
    gaps: Tensor
    spectrum: Tensor


class Weights(NamedTuple):
    """Each is ``(batch, frame, 1)``: the log level below the peak, and then weights of sum one."""

    level: Tensor
    loud: Tensor
    rise: Tensor
    held: Tensor


class HarmonicFrames(nn.Module):
    """From ``(batch, time)`` at 16 kHz to its `Frames`."""

    mel: Tensor
    combs: Tensor
    weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        like = torch.empty(0)
        short, long = (bin_frequencies(size // 2 + 1, RATE, like) for size in (_SHORT, _LONG))
        combs, weights = harmonic_combs(LOWEST * 2 ** (torch.arange(_PITCHES) / _STEPS), long)
        centres = mel_frequencies(BANDS + 1, RATE / 2 - 300, like)[1:]
        self.register_buffer("mel", pooling(centres, short).T, False)
        self.register_buffer("combs", combs.T, False)
        self.register_buffer("weights", weights[:, None], False)

    def forward(self, waveform: Tensor) -> Frames:
        short, spectrum = (
            stft(waveform, torch.hann_window(size).to(waveform), HOP).mT[:, :-1]
            for size in (_SHORT, _LONG)
        )
        mel, long = (magnitude(short).square() @ self.mel + 1e-30).sqrt(), magnitude(spectrum)
        top, peak = (x.amax((1, 2), keepdim=True) + 1e-15 for x in (mel, long))
        mel, long = mel / top, long / peak
        saliences = (long + 1e-9).sqrt() @ self.combs / (long @ self.weights + 1e-6).sqrt()
        salience, best = saliences.max(-1, keepdim=True)
        octave = (best + vertex(saliences, best)) / _STEPS
        spacing = LOWEST * 2 ** octave.detach() * _LONG / RATE
        orders = torch.arange(1, HARMONICS + 1).to(long)
        peaks = _at(max_pool1d(long, 3, 1, 1), spacing * orders)
        gaps = _at(long, spacing * (orders[:GAPS] - 0.5))
        bands, peaks, gaps = ((x + 1e-4).log() for x in (mel, peaks, gaps))
        return Frames(octave, salience, spacing, bands, peaks, gaps, spectrum * (1 / peak))


def weigh(frames: Frames) -> Weights:
    """Where a window is loud, where it grows louder, and where its pitch and level hold still."""
    total = (2 * frames.bands).logsumexp(-1, keepdim=True) / 2
    level = total - total.amax(1, keepdim=True)
    loud, rise = (0.7 * level).exp(), change(pad(level.exp(), (0, 0, 1, 0)))[:, 1:].relu() ** 1.5
    held = loud * (steady(frames.octave, level) + 0.02)
    return Weights(level, *(normalize(own + 1e-9, 1, 1) for own in (loud, rise, held)))


def steady(octave: Tensor, level: Tensor) -> Tensor:
    return (change(octave).abs() < 0.03) & (change(level).abs() < 0.3)


def change(x: Tensor) -> Tensor:
    return x.diff(dim=1, prepend=x[:, :1])


def mean(x: Tensor, weights: Tensor) -> Tensor:
    return (weights.mT @ x)[:, 0]


def grouped(x: Tensor, size: int) -> Tensor:
    return x.unfold(-1, size, size).mean(-1)


def _at(spectrum: Tensor, places: Tensor) -> Tensor:
    return pad(spectrum, (0, 1)).gather(-1, places.round().long().clamp_max(spectrum.shape[-1]))
