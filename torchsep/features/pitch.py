"""Track the fundamental frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.hum import without_hum
from torchsep.dsp.median import padded_median
from torchsep.dsp.resample import resample
from torchsep.dsp.segments import scaled, trimmed
from torchsep.errors import check_count, check_number
from torchsep.features.spectra import Representation, Spectra, STFTSpectra
from torchsep.kernels.dispatch import path_kernel

_STEP = 20  # cents between two candidates
_GLIDE = 800  # cents that cost as much as any leap
_PRIMES = [n for n in range(2, 130) if all(n % d for d in range(2, n))]


@dataclass(frozen=True)
class Pitch:
    """`hertz` (0 if unvoiced) and `salience` are ``(..., voice, frame)``, `hop` seconds apart."""

    hertz: Tensor
    salience: Tensor
    hop: float

    @property
    def times(self) -> Tensor:
        """Of the frames, in seconds."""
        return self.hop * torch.arange(self.hertz.shape[-1], dtype=torch.float64)


class PitchTracker(nn.Module):
    """Call it with a waveform ``(..., channel, time)`` and its rate, for a `Pitch`.

    Args:
        representation: What to read the pitch from.
        lowest, highest: The range to search, in hertz.
        voices: How many pitches to give for each frame, the most salient first.
        median: Frames and bins of a median pre-filter that keeps steady sound. 0 is none.
    """

    def __init__(
        self,
        representation: Representation,
        lowest: float,
        highest: float,
        voices: int,
        median: int,
    ) -> None:
        super().__init__()
        self.representation = representation
        self.lowest = check_number("lowest", lowest, 15)
        self.highest = check_number(
            "highest", highest, 1.1 * lowest, representation.sample_rate / 2
        )
        self.voices, self.median = (
            check_count("voices", voices, 1, 8),
            check_count("median", median, 0),
        )


def vertex(values: Tensor, index: Tensor) -> Tensor:
    """How far from `index`, along the last axis, a parabola through its neighbours peaks."""
    left, middle, right = (
        values.gather(-1, (index + i).clamp(0, values.shape[-1] - 1)) for i in (-1, 0, 1)
    )
    bend = 2 * middle - left - right
    return ((right - left) / (2 * bend.where(bend > 0, torch.inf))).clamp(-1, 1)


def harmonic_combs(candidates: Tensor, frequencies: Tensor) -> tuple[Tensor, Tensor]:
    """SWIPE′ kernels ``(candidate, bin)`` (Camacho and Harris 2008), and each bin's weight.

    A kernel has a lobe at the first and at each prime harmonic, and troughs between. Leaving out
    the other harmonics keeps the octave below from scoring as well.
    """
    order = frequencies / candidates[:, None]
    counts = order.new_tensor([n == 1 or n in _PRIMES for n in range(_PRIMES[-1] + 3)])
    nearest, below = (x.long().clamp_max(len(counts) - 2) for x in (order.round(), order))
    lobes = torch.cos(2 * math.pi * order)
    combs = lobes * torch.where(lobes > 0, counts[nearest], (counts[below] + counts[below + 1]) / 2)
    combs = combs * frequencies.clamp_min(1).rsqrt()
    weights = torch.gradient(frequencies)[0] / (frequencies + 229)  # bins per ERB, inverted
    size = (combs.relu().square() @ weights).sqrt().clamp_min(1e-12)
    return combs * weights / size[:, None], weights


def best_path(scores: Tensor, *, step_cost: float, leap_cost: float) -> Tensor:
    """For each entry of ``(..., frame, state)``, the total of the best path through it.

    A move costs `step_cost` for each state it crosses, and never more than `leap_cost`. Viterbi
    runs forwards and backwards as one batch, so there is nothing to trace back.
    """
    both = torch.stack([scores, scores.flip(-2)])
    before, after = (path_kernel(both, _arrivals) or _arrivals)(both, step_cost, leap_cost)
    return before + scores + after.flip(-2)


def _arrivals(scores: Tensor, step_cost: float, leap_cost: float) -> Tensor:
    reach = min(scores.shape[-1], math.ceil(leap_cost / step_cost)) if step_cost else 0
    costs = step_cost * torch.arange(-reach, reach + 1, device=scores.device).abs()[:, None]
    totals = [torch.zeros_like(scores[..., 0, :])]
    for frame in scores.unbind(-2)[:-1]:
        total = totals[-1] + frame
        total = (total - total.amax(-1, keepdim=True)).clamp_min(-leap_cost)
        moves = pad(total, (reach, reach), value=-leap_cost).unfold(-1, total.shape[-1], 1)
        totals.append((moves - costs).amax(-2))
    return torch.stack(totals, -2)


class HarmonicPitch(PitchTracker):
    """Harmonic combs on a grid of 20 cents, a smooth path through them, and a voicing decision.

    The result is refined from the partials' own frequencies, so any tuning serves. Each
    further voice is tracked after the harmonics of those before are taken out.

    Args:
        periods: How many periods of a candidate its window should hold. Several voices get
            twice as many, to tell their partials apart.
        threshold: The salience, from 0 to 1, above which sound counts as pitched.
        silence_db: Sound this far below the loudest counts as silence.
        smoothing: The cost of a leap, in seconds of full salience. 0 takes each frame alone.
        representation, lowest, highest, voices, median: See `PitchTracker`.
    """

    def __init__(
        self,
        representation: Representation | None = None,
        *,
        lowest: float = 30.0,
        highest: float = 2400.0,
        periods: float = 6.0,
        threshold: float = 0.2,
        silence_db: float = 45.0,
        smoothing: float = 0.008,
        voices: int = 1,
        median: int = 0,
    ) -> None:
        representation = representation or STFTSpectra(seconds=0.032, hop=0.01, sample_rate=16000)
        super().__init__(representation, lowest, highest, voices, median)
        self.periods = check_number("periods", periods, 2, 64)
        self.threshold = check_number("threshold", threshold, 0, 1)
        self.silence_db = check_number("silence_db", silence_db)
        self.smoothing = check_number("smoothing", smoothing, 0, 1)

    @property
    def takes_padding(self) -> bool:
        """Whether it may be called with the `lengths` of a padded batch."""
        return not self.median and isinstance(self.representation, STFTSpectra)

    def count_frames(self, lengths: Sequence[int], sample_rate: int) -> list[int] | None:
        """How many frames each item of a padded batch has."""
        return self.representation.count_frames(lengths, sample_rate)

    @entrance("waveform")
    def forward(
        self, waveform: Tensor, sample_rate: int, *, lengths: Sequence[int] | None = None
    ) -> Pitch:
        count = int(1200 * math.log2(self.highest / self.lowest) / _STEP) + 1
        grid = [self.lowest * 2 ** (_STEP * step / 1200) for step in range(count)]
        views = self._views(waveform, sample_rate, grid, lengths)
        hop, level = views[0].spectra.hop, views[0].spectra.magnitude.norm(dim=-2)
        audible = level > level.amax(-1, keepdim=True) * 10 ** (-self.silence_db / 20)
        leap, counts = self.smoothing / hop, views[0].spectra.counts

        voices: list[tuple[Tensor, Tensor]] = []
        for _ in range(self.voices):
            scores = sum(
                (view.scores([hertz for hertz, _ in voices]) for view in views), level.new_zeros(())
            )
            scores = trimmed(scores.mT, counts).mT
            with torch.no_grad():
                state = best_path(scores, step_cost=leap * _STEP / _GLIDE, leap_cost=leap).argmax(
                    -1, True
                )
            hertz = self.lowest * 2 ** (_STEP * (state + vertex(scores, state))[..., 0] / 1200)
            moment, mass = torch.stack([view.partials(hertz, state[..., 0]) for view in views]).sum(
                0
            )
            hertz = (
                (moment / mass.where(mass > 0, 1))
                .where(mass > 0, hertz)
                .clamp(0.97 * hertz, 1.03 * hertz)
            )
            salience = scores.gather(-1, state)[..., 0]
            pitched = padded_median(salience.detach() * audible, 5, counts) > self.threshold
            voices.append((hertz * pitched, salience))
        hertz, salience = (torch.stack(curves, -2) for curves in zip(*voices, strict=True))
        return Pitch(hertz, salience, hop)

    def _views(
        self, waveform: Tensor, sample_rate: int, grid: list[float], lengths: Sequence[int] | None
    ) -> list["_View"]:
        """Each candidate is judged in the two windows that hold nearest to `periods` of it."""
        last = 3 if self.representation.stretches else 0
        periods = self.periods * min(self.voices, 2)
        ideal = [math.log2(periods / hertz / self.representation.seconds) for hertz in grid]
        views, rate = [], self.representation.sample_rate
        waveform = resample(check_waveform(waveform, sample_rate), sample_rate, rate, lengths)
        lengths = scaled(lengths, sample_rate, rate)
        waveform = without_hum(waveform, rate, lengths)
        for octave in range(last + 1):
            trust = [max(0, 1 - abs(min(max(own, 0), last) - octave)) for own in ideal]
            if any(trust):
                spectra = self.representation(waveform, rate, stretch=2**octave, lengths=lengths)
                seconds = self.representation.seconds * 2**octave
                views.append(_View(spectra.part("harmonic", self.median), seconds, grid, trust))
        return views


class _View:
    """The spectra at one window length, and the combs of the candidates that it serves."""

    def __init__(
        self, spectra: Spectra, seconds: float, grid: list[float], trust: list[float]
    ) -> None:
        served = [index for index, weight in enumerate(trust) if weight]
        own, hertz = slice(served[0], served[-1] + 1), spectra.frequencies
        combs, weights = harmonic_combs(hertz.new_tensor(grid[own]), hertz)
        self.trust = hertz.new_tensor(trust)
        self.combs = combs * self.trust[own, None]
        self.spectra, self.seconds, self.margins = (
            spectra,
            seconds,
            (own.start, len(grid) - own.stop),
        )
        frames = spectra.magnitude.mT
        total = (frames @ weights)[..., None]
        self.loudness = (frames / total.where(total > 0, 1)).add_(1e-12).sqrt_()

    def scores(self, taken: list[Tensor]) -> Tensor:
        """``(..., frame, candidate)``, without the harmonics of the pitches already `taken`."""
        loudness, frequencies = self.loudness, self.spectra.frequencies
        for hertz in taken:
            f0 = hertz[..., None].clamp_min(1)
            distance = (frequencies - f0 * (frequencies / f0).round().clamp_min(1)).abs()
            near = distance < (2 / self.seconds + 0.005 * frequencies).minimum(f0 / 4)
            loudness = loudness.where(
                ~near | (hertz[..., None] == 0), loudness.median(-1, True).values
            )
        return pad(loudness @ self.combs.mT, self.margins)

    def partials(self, hertz: Tensor, state: Tensor) -> Tensor:
        """Two sums whose ratio is the pitch that best fits the power around the first partials."""
        frequencies, device = self.spectra.frequencies, hertz.device
        orders = torch.arange(1, 5, device=device)[:, None]
        expected = hertz.detach()[..., None, None] * orders
        bins = torch.searchsorted(frequencies, expected) + torch.arange(-3, 3, device=device)
        bins = bins.clamp(0, len(frequencies) - 1)
        near = (frequencies[bins] - expected).abs() < 0.45 * expected / orders
        power = self.loudness.gather(-1, bins.flatten(-2)).view_as(bins) ** 4 * near
        sums = (power * frequencies[bins] * orders).sum((-2, -1)), (power * orders**2).sum((-2, -1))
        return torch.stack(sums) * self.trust[state]
