"""Sum up `HarmonicFrames` as one vector for a window: its colour, motion and attack."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.features.timbre.frames import (
    GAPS,
    HARMONICS,
    LOWEST,
    Frames,
    Weights,
    change,
    grouped,
    mean,
    steady,
    weigh,
)

_FORMANTS = 20  # places from 150 Hz up at which the harmonics' envelope is read


def summarise(frames: Frames) -> Tensor:
    """``(batch, n)``."""
    octave, salience, _, bands, peaks, gaps, _ = frames
    level, loud, _, held = weights = weigh(frames)
    total = (2 * bands).logsumexp(-1, keepdim=True) / 2
    shape = peaks - peaks.amax(-1, keepdim=True)
    move, swell = change(octave), change(level)
    wavering = torch.cat([(150 * move).tanh() * (move.abs() < 0.05), (8 * swell).tanh()], -1)
    spectra = bands - total, shape[..., :16], _formants(shape, octave)
    each = [
        *(x.clamp_min(-7) / 2 + 1.5 for x in spectra),
        (peaks[..., :GAPS] - gaps).clamp(-1, 5) / 2 - 1,
        1 - (octave - torch.arange(8).to(octave)).abs().clamp_max(1),
        *(octave / 2 - 1.5, 4 * salience - 1, level.clamp_min(-6) / 2 + 1),
        *(wavering, (15 * move).tanh(), swell.tanh(), (6 * change(shape[..., :6])).tanh()),
    ]
    vibrato = torch.fft.rfft(wavering * loud * loud.shape[1], dim=1)[:, 1:41].abs()
    parts = [
        *_moments(torch.cat(each, -1), weights),
        (grouped(vibrato.mT, 4) + 0.3).log().flatten(1),
        *_envelope(level),
        *_sustain(shape.clamp_min(-7), level, held),
        *_motion(peaks, bands, (swell, move), steady(octave, level), held),
    ]
    return torch.cat(parts, -1)


def _formants(shape: Tensor, octave: Tensor) -> Tensor:
    """The harmonics on a fixed frequency axis, where a body's resonances stay put."""
    hertz = 150 * 2 ** torch.linspace(0, 5.5, _FORMANTS).to(shape)
    places = (hertz / (LOWEST * 2**octave) - 1).clamp(0, HARMONICS - 1.01)
    below = places.long()
    return shape.gather(-1, below).lerp(shape.gather(-1, below + 1), places.frac())


def _moments(each: Tensor, weights: Weights) -> list[Tensor]:
    """The mean; how attacks, and what follows them, differ from it; the spread; the unrest."""
    level, loud, rise, _ = weights
    after = sum(pad(rise, (0, 0, lag, -lag)) for lag in (3, 4, 6)) * level.exp()
    usual, attack, early = (mean(each, normalize(own + 1e-9, 1, 1)) for own in (loud, rise, after))
    spread, unrest = (each - usual[:, None]).abs(), change(each).abs().clamp_max(0.7)
    return [usual, attack - usual, early - usual, mean(spread, loud), mean(unrest, loud)]


def _envelope(level: Tensor) -> list[Tensor]:
    """The quantiles of the level, and the amplitude before and after an attack."""
    amplitude = level.exp()
    attacks = normalize(change(amplitude).relu().square() + 1e-9, 1, 1)
    around = (pad(amplitude, (0, 0, -lag, lag)) for lag in (-6, -3, -1, 0, 1, 2, 4, 7, 12, 20))
    quantiles = level[..., 0].sort(1).values[:, 4::8].clamp_min(-6) / 2
    return [quantiles, *(mean(own, attacks) for own in around)]


def _sustain(shape: Tensor, level: Tensor, weights: Tensor) -> list[Tensor]:
    """How jagged the harmonics are, as in strings and clarinets, and how they follow the level."""
    bend = (shape[..., :-2] + shape[..., 2:] - 2 * shape[..., 1:-1]) * (shape[..., 1:-1] > -6)
    usual, jagged = mean(shape, weights), mean(bend.abs(), weights)
    louder = level - mean(level, weights)[:, None]
    following = mean((shape - usual[:, None]) * louder, weights) / _size(louder, weights)
    return [
        *(jagged[:, :12], grouped(jagged, 4), mean(bend, weights)[:, :8]),
        *(grouped(following, 3), usual[:, :8].exp()),
    ]


def _motion(
    peaks: Tensor, bands: Tensor, changes: tuple[Tensor, Tensor], still: Tensor, weights: Tensor
) -> list[Tensor]:
    """Whether the harmonics move with the pitch, as under vibrato, with the level, or alone."""
    swell, move = changes[0].clamp(-0.3, 0.3) * still, 100 * changes[1] * still
    each = change(peaks).clamp(-0.4, 0.4) * still
    own = each - each[..., :8].mean(-1, keepdim=True)

    def correlation(a: Tensor, b: Tensor) -> Tensor:
        return mean(a * b, weights) / _size(a, weights) / _size(b, weights)

    by_harmonic = [
        *(correlation(own, move).abs(), correlation(each, swell)),
        *(_size(own, weights).log(), mean(each, weights)),
    ]
    return [
        *(grouped(x, 3) for x in by_harmonic),
        *(_size(x, weights).log() for x in (move, swell, change(move))),
        grouped(mean(change(bands).clamp(-1, 1), weights), 4),
    ]


def _size(x: Tensor, weights: Tensor) -> Tensor:
    return (mean(x.square(), weights) + 1e-5).sqrt()
