"""Data augmentation, for a whole batch at once and on its device.

The functions take their parameters, for recipes whose labels must follow the change. The classes
draw their own for each row of ``(batch, time)``.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from random import Random

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize, pad

from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.dsp.stft import istft, stft

_FINER, _UNIT = 4, 2**16  # the oversampling before a change of speed, and the steps of a sample


def speed(waveforms: Tensor, ratios: Tensor, length: int, *, antialias: bool = True) -> Tensor:
    """`length` samples of each of ``(..., time)``, played faster by its own of `ratios` ``(...)``.

    Without `antialias` it only interpolates, which is several times as quick and dulls the top.
    """
    ratios = ratios[..., None]
    if antialias:
        size = next_fast_len(waveforms.shape[-1] + 256, real=True)
        shares = 2 * torch.fft.rfftfreq(size, device=ratios.device)
        spectra = torch.fft.rfft(waveforms, size) * (50 * (1.02 - shares * ratios)).clamp(0, 1)
        waveforms = resample(torch.fft.irfft(spectra, size)[..., : waveforms.shape[-1]], 1, _FINER)
        ratios = ratios * _FINER
    # In fixed point, since a float32 cannot number the samples of a long recording.
    places = torch.arange(length, device=ratios.device) * (ratios * _UNIT).round().long()
    index = (places // _UNIT).clamp_max(waveforms.shape[-1]).expand(*waveforms.shape[:-1], -1)
    x, between = pad(waveforms, (0, 2)), (places & (_UNIT - 1)).to(waveforms) / _UNIT
    return x.gather(-1, index).lerp(x[..., 1:].gather(-1, index), between)


def equaliser(decibels: Tensor, places: Tensor) -> Tensor:
    """Gains ``(..., place)`` through the knots ``(..., knot)``, which lie evenly from 0 to 1."""
    knots = torch.arange(decibels.shape[-1], device=places.device)[:, None]
    tents = (1 - (places.clamp(0, 1) * (len(knots) - 1) - knots).abs()).relu()
    return 10 ** (decibels @ tents / 20)


def octaves(hertz: Tensor, count: float) -> Tensor:
    """The `places` of an `equaliser` that covers `count` octaves from 30 Hz."""
    return (hertz.clamp_min(30) / 30).log2() / count


def reverb_tail(noise: Tensor, rate: int, rt60: Tensor, highs: Tensor, delay: Tensor) -> Tensor:
    """A room's response after the direct sound, of unit energy, made of `noise` ``(..., time)``.

    It begins after `delay` seconds, and its top dies away `highs` times as fast as `rt60` says.
    """
    time = torch.arange(noise.shape[-1]).to(noise) / rate
    low = avg_pool1d(noise.reshape(-1, len(time)), 9, 1, 4).view_as(noise)
    decay = math.log(1000) * time / rt60
    slow, fast = ((-own.clamp_max(30)).exp() for own in (decay, highs * decay))
    return normalize((low * slow + (noise - low) * fast) * (time > delay), dim=-1)


@dataclass(frozen=True)
class Draws:
    """Random columns, with a row for each of a batch that is `like` this one."""

    like: Tensor
    generator: torch.Generator

    def uniform(self, low: float, high: float, size: int = 1) -> Tensor:
        empty = self.like.new_empty(len(self.like), size)
        return empty.uniform_(low, high, generator=self.generator)

    def chance(self, probability: float) -> Tensor:
        return self.uniform(0, 1) < probability


class Filter(ABC):
    """A change to spectra ``(batch, bin)``, so that several share one Fourier transform."""

    @abstractmethod
    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor: ...


@dataclass(frozen=True)
class Reverb(Filter):
    """A room whose tail lasts a second."""

    probability: float

    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor:
        rate, size = round(2 * float(hertz[-1])), 2 * len(hertz) - 2
        room = draws.uniform(-1.8, 0.7).exp(), draws.uniform(1, 2.5), draws.uniform(0.002, 0.03)
        tail = reverb_tail(draws.uniform(-1, 1, rate), rate, *room) * draws.chance(self.probability)
        return spectra * (torch.fft.rfft(tail, size) + 10 ** draws.uniform(-0.4, 0.6))


@dataclass(frozen=True)
class Equaliser(Filter):
    """Gains that wander by up to `decibels`, with `knots` turns over the octaves."""

    decibels: float
    knots: int

    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor:
        places = octaves(hertz, math.log2(hertz[-1] / 30)).to(draws.like)
        return spectra * equaliser(draws.uniform(-self.decibels, self.decibels, self.knots), places)


@dataclass(frozen=True)
class LowPass(Filter):
    """A steep cut, from 3.5 to 14 kHz."""

    probability: float

    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor:
        above = (hertz.to(draws.like) / 2 ** draws.uniform(11.8, 13.8)).clamp(0.5, 3)
        return spectra / (1 + above**32 * draws.chance(self.probability))


@dataclass(frozen=True)
class HighPass(Filter):
    """A small microphone's loss of all below 60 to 400 Hz."""

    probability: float

    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor:
        below = 2 ** draws.uniform(6, 8.7) / (hertz.to(draws.like) + 30)
        return spectra * (1 + below**4) ** -(
            draws.uniform(0.25, 1) * draws.chance(self.probability)
        )


@dataclass(frozen=True)
class Noise(Filter):
    """Hiss, from white to brown, at a level between two of `decibels` against the sound."""

    probability: float
    decibels: tuple[float, float]

    def __call__(self, spectra: Tensor, hertz: Tensor, draws: Draws) -> Tensor:
        level = 10 ** (draws.uniform(*self.decibels) / 20) * draws.chance(self.probability)
        sizes = normalize(self.shape(hertz, draws)) * level
        parts = normalize(torch.view_as_real(spectra).flatten(1)).unflatten(1, (-1, 2))
        white = torch.empty_like(parts).normal_(std=0.5**0.5, generator=draws.generator)
        return torch.view_as_complex(parts + white * sizes[..., None])

    def shape(self, hertz: Tensor, draws: Draws) -> Tensor:
        return Equaliser(6, 8)((hertz.to(draws.like) + 30) ** draws.uniform(-1, 0), hertz, draws)


class Rumble(Noise):
    """Noise below 45 to 110 Hz."""

    def shape(self, hertz: Tensor, draws: Draws) -> Tensor:
        above = (hertz.to(draws.like) + 30) / draws.uniform(45, 110)
        return (1 + above**4) ** -draws.uniform(0.7, 1.5)


class Hum(Noise):
    """Twelve partials of the mains, at 50 or 60 Hz."""

    def shape(self, hertz: Tensor, draws: Draws) -> Tensor:
        partials = torch.where(draws.chance(0.5), 50, 60) * torch.arange(1, 13).to(draws.like)
        places = (partials / float(hertz[1])).round().long().clamp_max(len(hertz) - 1)
        silence = draws.like.new_zeros(len(places), len(hertz))
        return silence.scatter(1, places, 10 ** draws.uniform(-2, 0, 12))


class Transform(ABC):
    """A change to waveforms ``(batch, time)``."""

    @abstractmethod
    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor: ...


class Filters(Transform):
    """Each of the `filters` in turn. It gives unit level."""

    def __init__(self, *filters: Filter) -> None:
        self.filters = filters

    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        length, tail = waveforms.shape[1], rate * any(type(own) is Reverb for own in self.filters)
        size = 2 * next_fast_len((length + tail + 1) // 2, real=True)
        spectra, hertz = torch.fft.rfft(waveforms, size), torch.fft.rfftfreq(size, 1 / rate)
        for change in self.filters:  # `hertz` stays on the host, where reading it costs no wait
            spectra = change(spectra, hertz, Draws(waveforms, generator))
        return normalize(torch.fft.irfft(spectra, size)[:, :length]) * length**0.5


@dataclass(frozen=True)
class Clip(Transform):
    """Soft clipping, as of an overdriven input. It gives unit level."""

    probability: float

    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        draws = Draws(waveforms, generator)
        clipped = (draws.uniform(0.5, 2) * normalize(waveforms, math.inf)).tanh()
        heard = clipped.where(draws.chance(self.probability), waveforms)
        return normalize(heard) * heard.shape[1] ** 0.5


class Codec(Transform):
    """A transform codec's noise: in blocks of 512, each band is rounded to steps of its own."""

    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        window = torch.hann_window(512).to(waveforms).sqrt()
        spectra = stft(waveforms, window, 256)
        bands = torch.view_as_real(spectra.mT[..., :-1]).flatten(2).unflatten(2, (-1, 32))
        sizes = bands.square().mean(-1, keepdim=True).sqrt()
        coarseness = Draws(waveforms, generator).uniform(0.2, 1)[..., None, None]
        steps = coarseness * (sizes + 0.01 * sizes.amax(2, keepdim=True)) + 1e-12
        rounded = ((bands / steps).round() * steps).flatten(2).unflatten(2, (-1, 2))
        spectra[:, :-1] = torch.view_as_complex(rounded.contiguous()).mT
        return istft(spectra, window, 256, waveforms.shape[1])


class Compose(Transform):
    """Each of the `transforms` in turn."""

    def __init__(self, *transforms: Transform) -> None:
        self.transforms = transforms

    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        for change in self.transforms:
            waveforms = change(waveforms, rate, generator)
        return waveforms


@dataclass(frozen=True)
class OnRows(Transform):
    """A `transform` of the rows between two shares of the batch. The others cost nothing."""

    start: float
    end: float
    transform: Transform

    def __call__(self, waveforms: Tensor, rate: int, generator: torch.Generator) -> Tensor:
        edges = [int(share * len(waveforms)) for share in (self.start, self.end)]
        before, own, after = waveforms.tensor_split(edges)
        return torch.cat([before, self.transform(own, rate, generator) if len(own) else own, after])


ROOM = Filters(Reverb(0.6), Noise(0.6, (-55, -18)), LowPass(0.35), Equaliser(4, 9))
MICROPHONE = Compose(
    Filters(
        *(HighPass(0.5), Equaliser(4, 8), Equaliser(3, 48)),
        *(Noise(0.75, (-48, -16)), Rumble(0.5, (-36, -4)), Hum(0.25, (-48, -20))),
    ),
    Clip(0.12),
)


def rerecord(waveform: Tensor, sample_rate: int, rng: Random) -> Tensor:
    """Each of ``(..., channel, time)`` in another tuning and room, as a 16-bit file holds it."""
    mono = downmix(waveform).reshape(-1, waveform.shape[-1])
    draws = [(2 ** (rng.uniform(-1, 1) / 12), 10 ** rng.uniform(-2, -0.1)) for _ in mono]
    ratios, peaks = mono.new_tensor(draws).T
    generator = torch.Generator(mono.device).manual_seed(rng.getrandbits(32))
    change = Compose(ROOM, OnRows(0, 0.25, Codec()))
    played = change(speed(mono, ratios, mono.shape[1]), sample_rate, generator)
    played = (normalize(played, math.inf) * peaks[:, None] * 2**15).round() / 2**15
    return played.view(*waveform.shape[:-2], 1, -1).expand_as(waveform)
