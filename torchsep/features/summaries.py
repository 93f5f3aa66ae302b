"""Sum up the frames of `Sounds` as one vector for a window: its colour, motion and attack."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.features.sounds import GAPS, HARMONICS, LAYOUT, LOWEST, band_centres

#: The values that `summarise` gives for a window of 80 frames.
SUMMARY = 671
_FORMANTS = 20  # places from 150 Hz up at which the harmonics' envelope is read


def summarise(frames: Tensor) -> Tensor:
    """``(batch, SUMMARY)`` from ``(batch, frame, n)``."""
    octave, salience, bands, peaks, gaps = frames.split(LAYOUT, -1)
    total = (2 * bands).logsumexp(-1, keepdim=True) / 2
    level, shape = total - total.amax(1, keepdim=True), peaks - peaks.amax(-1, keepdim=True)
    move, swell = _change(octave), _change(level)
    wavering = torch.cat([(150 * move).tanh() * (move.abs() < 0.05), (8 * swell).tanh()], -1)
    spectra = bands - total, shape[..., :16], _formants(shape, octave)
    each = [
        *(x.clamp_min(-7) / 2 + 1.5 for x in spectra),
        (peaks[..., :GAPS] - gaps).clamp(-1, 5) / 2 - 1,
        1 - (octave - torch.arange(8).to(octave)).abs().clamp_max(1),
        *(octave / 2 - 1.5, 4 * salience - 1, level.clamp_min(-6) / 2 + 1),
        *(wavering, (15 * move).tanh(), swell.tanh(), (6 * _change(shape[..., :6])).tanh()),
    ]
    loud = normalize((0.7 * level).exp(), 1, 1)
    steady = (move.abs() < 0.03) & (swell.abs() < 0.3)
    held = normalize(loud * (steady + 0.02), 1, 1)
    vibrato = torch.fft.rfft(wavering * loud * frames.shape[1], dim=1)[:, 1:41].abs()
    parts = [
        *_moments(torch.cat(each, -1), level, loud),
        (_grouped(vibrato.mT, 4) + 0.3).log().flatten(1),
        *_envelope(level),
        *_sustain(shape.clamp_min(-7), level, held),
        *_motion(peaks, bands, (swell, move), steady, held),
    ]
    return torch.cat(parts, -1)


def coloured(frames: Tensor, curves: Tensor) -> Tensor:
    """With the log gains `curves`, ``(batch, n)``, which span nine octaves from `LOWEST`."""
    octave, orders = frames[..., :1], torch.arange(1, HARMONICS + 1).to(frames)
    bands = (band_centres(frames) / LOWEST).log2().expand(*frames.shape[:2], -1)
    places = torch.cat([bands, octave + orders.log2(), octave + (orders[:GAPS] - 0.5).log2()], -1)
    index = (places * curves.shape[1] / 9).long().clamp(0, curves.shape[1] - 1)
    return frames + pad(curves[:, None].expand(-1, frames.shape[1], -1).gather(-1, index), (2, 0))


def _formants(shape: Tensor, octave: Tensor) -> Tensor:
    """The harmonics on a fixed frequency axis, where a body's resonances stay put."""
    hertz = 150 * 2 ** torch.linspace(0, 5.5, _FORMANTS).to(shape)
    places = (hertz / (LOWEST * 2**octave) - 1).clamp(0, HARMONICS - 1.01)
    below = places.long()
    return shape.gather(-1, below).lerp(shape.gather(-1, below + 1), places.frac())


def _moments(each: Tensor, level: Tensor, loud: Tensor) -> list[Tensor]:
    """The mean; how attacks, and what follows them, differ from it; the spread; the unrest."""
    rise = _change(pad(level.exp(), (0, 0, 1, 0)))[:, 1:].relu() ** 1.5
    after = sum(pad(rise, (0, 0, lag, -lag)) for lag in (3, 4, 6)) * level.exp()
    mean, attack, early = (_mean(each, normalize(own + 1e-9, 1, 1)) for own in (loud, rise, after))
    spread, unrest = (each - mean[:, None]).abs(), _change(each).abs().clamp_max(0.7)
    return [mean, attack - mean, early - mean, _mean(spread, loud), _mean(unrest, loud)]


def _envelope(level: Tensor) -> list[Tensor]:
    """The quantiles of the level, and the amplitude before and after an attack."""
    amplitude = level.exp()
    attacks = normalize(_change(amplitude).relu().square() + 1e-9, 1, 1)
    around = (pad(amplitude, (0, 0, -lag, lag)) for lag in (-6, -3, -1, 0, 1, 2, 4, 7, 12, 20))
    quantiles = level[..., 0].sort(1).values[:, 4::8].clamp_min(-6) / 2
    return [quantiles, *(_mean(own, attacks) for own in around)]


def _sustain(shape: Tensor, level: Tensor, weights: Tensor) -> list[Tensor]:
    """How jagged the harmonics are, as in strings and clarinets, and how they follow the level."""
    bend = (shape[..., :-2] + shape[..., 2:] - 2 * shape[..., 1:-1]) * (shape[..., 1:-1] > -6)
    mean, jagged = _mean(shape, weights), _mean(bend.abs(), weights)
    louder = level - _mean(level, weights)[:, None]
    following = _mean((shape - mean[:, None]) * louder, weights) / _size(louder, weights)
    return [
        *(jagged[:, :12], _grouped(jagged, 4), _mean(bend, weights)[:, :8]),
        *(_grouped(following, 3), mean[:, :8].exp()),
    ]


def _motion(
    peaks: Tensor, bands: Tensor, changes: tuple[Tensor, Tensor], steady: Tensor, weights: Tensor
) -> list[Tensor]:
    """Whether the harmonics move with the pitch, as under vibrato, with the level, or alone."""
    swell, move = changes[0].clamp(-0.3, 0.3) * steady, 100 * changes[1] * steady
    each = _change(peaks).clamp(-0.4, 0.4) * steady
    own = each - each[..., :8].mean(-1, keepdim=True)

    def correlation(a: Tensor, b: Tensor) -> Tensor:
        return _mean(a * b, weights) / _size(a, weights) / _size(b, weights)

    by_harmonic = [
        *(correlation(own, move).abs(), correlation(each, swell)),
        *(_size(own, weights).log(), _mean(each, weights)),
    ]
    return [
        *(_grouped(x, 3) for x in by_harmonic),
        *(_size(x, weights).log() for x in (move, swell, _change(move))),
        _grouped(_mean(_change(bands).clamp(-1, 1), weights), 4),
    ]


def _change(x: Tensor) -> Tensor:
    return x.diff(dim=1, prepend=x[:, :1])


def _mean(x: Tensor, weights: Tensor) -> Tensor:
    return (weights.mT @ x)[:, 0]


def _size(x: Tensor, weights: Tensor) -> Tensor:
    return (_mean(x.square(), weights) + 1e-5).sqrt()


def _grouped(x: Tensor, size: int) -> Tensor:
    return x.unfold(-1, size, size).mean(-1)
