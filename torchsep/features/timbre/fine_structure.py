"""The fine grain of a window's sound, which tells more of the instrument than of the microphone."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, normalize, pad

from torchsep.dsp.scales import bin_frequencies, pooling
from torchsep.dsp.stft import magnitude, stft
from torchsep.features.harmonics import HOP, RATE
from torchsep.features.timbre.frames import Frames, Weights, grouped, mean, weigh

_WIDE = [150, 300, 600, 1100, 1900, 3000, 4400, 6300]
_NARROW = [60 * 1.2816**step for step in range(20)]
_QUICK, _QUICK_SIZE, _QUICK_HOP = [150, 600, 1500, 3000, 5500], 96, 32
_GROUPS = [1, 2, 3, 5, 8, 13]  # harmonics whose lines are read together


def fine_structure(waveform: Tensor, frames: Frames) -> Tensor:
    """``(batch, n)`` for ``(batch, time)`` and its `frames`."""
    weights, spectrum = weigh(frames), magnitude(frames.spectrum)
    parts = [
        *_grain(spectrum, weights),
        *_lines(spectrum, frames.spacing, weights),
        *_locking(frames.spectrum, frames.spacing, weights.held),
        *_bite(waveform, weights.loud),
    ]
    return torch.cat(parts, -1)


def _grain(spectrum: Tensor, weights: Weights) -> list[Tensor]:
    """How peaky each band is, how long its peaks last, and the noise under them."""
    logs, wide = (spectrum + 1e-4).log(), _bands(_WIDE, spectrum)
    fine = logs - avg_pool1d(logs, 15, 1, 7, count_include_pad=False)
    size = (fine.square() @ wide + 1e-4).sqrt()
    lasting = ((fine * fine.roll(lag, 1)) @ wide / (size * size.roll(lag, 1)) for lag in (3, 8))
    each = torch.cat([size, *lasting, (spectrum @ wide + 1e-4).log() - logs @ wide], -1)
    noise = logs @ _bands(_NARROW, spectrum) - (spectrum.amax(-1, keepdim=True) + 1e-3).log()
    late = weights.loud.roll(8, 1) * (weights.level > -6)
    return [
        *(mean(each, own) for own in (weights.loud, weights.rise, normalize(late + 1e-9, 1, 1))),
        *(mean(noise, own) for own in (weights.held, weights.rise - weights.held)),
    ]


def _lines(spectrum: Tensor, spacing: Tensor, weights: Weights) -> list[Tensor]:
    """The shape of the harmonics' peaks. A bow widens them, and a stiff string pulls them sharp."""
    orders, last = torch.arange(1, sum(_GROUPS) + 1).to(spectrum), spectrum.shape[-1] - 1
    places = spacing[..., None] * (orders[:, None] + torch.arange(-4, 5).to(orders) / 9)
    inside = (places[..., -1:] < 0.96 * last).to(orders)
    places = places.clamp_max(last - 1).flatten(2)
    below = places.long()
    lines = spectrum.gather(-1, below).lerp(spectrum.gather(-1, below + 1), places.frac())
    lines = lines.unflatten(-1, (-1, 9)) + 1e-4
    lines = lines * (inside / lines.sum(-1, keepdim=True))
    groups = zip(lines.split(_GROUPS, 2), inside.split(_GROUPS, 2), strict=True)
    shapes = torch.cat([(x.sum(2) + 1e-4) / (count.sum(2) + 9e-4) for x, count in groups], -1).log()
    early = weights.rise + sum(pad(weights.rise, (0, 0, lag, -lag)) for lag in (1, 2))
    return [mean(shapes, own) for own in (weights.loud, normalize(early, 1, 1) - weights.loud)]


def _locking(spectrum: Tensor, spacing: Tensor, weights: Tensor) -> list[Tensor]:
    """Whether the harmonics keep their phases to one another, as a driven oscillator's do."""
    bins = (spacing * torch.arange(1, 15).to(spacing)).round().long()
    bins = bins.clamp_max(spectrum.shape[-1] - 1)
    phases = spectrum.gather(-1, bins) * (1 - 2 * (bins % 2))  # at the window's centre
    phases = phases / (phases.abs() + 1e-12)
    curves = phases[..., :-2] * phases[..., 2:] * phases[..., 1:-1].conj().square()
    each = torch.cat([curves, phases[..., 1:7] * (phases[..., :6] * phases[..., :1]).conj()], -1)
    overall, kept = (each * weights).sum(1), mean((each * each.roll(3, 1).conj()).real, weights)
    return [overall.abs(), grouped(overall.real[:, :12], 3), (1.002 - kept).log()]


def _bite(waveform: Tensor, loud: Tensor) -> list[Tensor]:
    """Five bands' envelopes in steps of 2 ms: around attacks, their roughness and steepest rise."""
    window = torch.hann_window(_QUICK_SIZE).to(waveform)
    power = magnitude(stft(waveform, window, _QUICK_HOP)).mT[:, :-1].square()
    power = (power @ _bands(_QUICK, power)).mT
    bands = (power / (power.amax((1, 2), keepdim=True) + 1e-20) + 1e-8).sqrt()
    smooth = avg_pool1d(bands, 11, 1, 5, count_include_pad=False)
    top, rough = smooth.amax(-1, keepdim=True), bands / smooth - 1

    whole = max_pool1d(pad(bands.sum(1, keepdim=True), (7, 0)), 8, 1)
    attacks = normalize((whole - pad(whole, (3, -3))).relu() ** 4 + 1e-20, 1, -1) / top
    lags = -30, -15, -8, -4, -2, 0, 2, 5, 10, 18, 30, 50
    around = ((pad(bands, (-lag, lag)) * attacks).sum(-1) for lag in lags)
    steepest = (((smooth - pad(smooth, (lag, -lag))) / top).amax(-1) for lag in (3, 10, 25, 60))

    loud = (loud.mT * loud.shape[1]).repeat_interleave(HOP // _QUICK_HOP, -1)
    rates = magnitude(torch.fft.rfft(rough * loud)).square().tensor_split([30, 60, 120, 220], -1)
    skew = (rough**3 * loud).mean(-1) / ((rough.square() * loud).mean(-1) + 1e-4) ** 1.5
    return [
        *((own + 0.01).log() for own in around),
        *((own.mean(-1) + 1e-3).log() / 2 for own in rates[1:]),
        *(*steepest, skew),
    ]


def _bands(centres: list[int] | list[float], like: Tensor) -> Tensor:
    """``(bin, band)``, which averages the last axis of `like`."""
    hertz = bin_frequencies(like.shape[-1], RATE, like)
    return normalize(pooling(like.new_tensor(centres), hertz), 1, 1).T
