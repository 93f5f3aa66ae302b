"""Networks that name the instrument in a recording."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsep.errors import check_count
from torchsep.features.timbre.spectral_descriptors import (
    Descriptors,
    HarmonicProfile,
    TimbreFrames,
    Windows,
)
from torchsep.networks.classification.base import InstrumentClassifier


class Classifier(InstrumentClassifier):
    """`features` cuts a recording into windows, and `forward` gives the logits of each window.

    A subclass writes `prepare`, whose result is standardised, and `decide`.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(
        self, classes: Sequence[str], features: nn.Module, inputs: int, **settings: Any
    ) -> None:
        super().__init__(classes, **settings)
        self.features = features
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))

    def prepare(self, values: Tensor) -> Tensor:
        """The network's input, from the features."""
        return values

    @abstractmethod
    def decide(self, inputs: Tensor) -> Tensor:
        """Logits, from the standardised input."""

    def outputs(self, logits: Tensor) -> Tensor:
        """The output layer, whose squared error the published models minimise."""
        return logits.softmax(-1)

    def vary(self, values: Tensor) -> Tensor:
        """A random variation of a training batch."""
        return values

    def fit_scaling(self, values: Tensor) -> None:
        """Standardise by these windows, which must be training data."""
        inputs = self.prepare(values).flatten(0, -2)
        self.mean, self.deviation = inputs.mean(0), inputs.std(0, correction=0).clamp_min(1e-20)

    def forward(self, values: Tensor) -> Tensor:
        return self.decide(((self.prepare(values) - self.mean) / self.deviation).clamp(-8, 8))

    def chances(self, waveform: Tensor, sample_rate: int) -> Tensor:
        """The sum over the windows."""
        windows: Windows = self.features(waveform, sample_rate)
        values = windows.values.flatten(0, windows.valid.ndim - 1).to(self.mean.dtype)
        each = self(values).softmax(-1).view(*windows.valid.shape, -1) * windows.valid[..., None]
        return each.sum(-2)


class HarmonicMLP(Classifier):
    """One sigmoid layer on a note's harmonic magnitudes (dos Santos, Calôba and Biscainho).

    With `decibels` it sees their logarithms, in which the weak upper harmonics count too. In
    training each is varied by about `jitter_db`.
    """

    kind = "harmonic_mlp"

    def __init__(
        self,
        classes: Sequence[str],
        *,
        harmonics: int,
        hidden: int,
        decibels: bool,
        jitter_db: float = 0.0,
    ) -> None:
        super().__init__(
            classes,
            HarmonicProfile(harmonics),
            harmonics,
            harmonics=harmonics,
            hidden=hidden,
            decibels=decibels,
            jitter_db=jitter_db,
        )
        self.decibels, self.jitter_db = decibels, jitter_db
        self.layers = nn.Sequential(
            nn.Linear(harmonics, check_count("hidden", hidden)),
            nn.Sigmoid(),
            nn.Linear(hidden, len(classes)),
        )

    def prepare(self, values: Tensor) -> Tensor:
        return (values + 1e-3).log() if self.decibels else values

    def decide(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)

    def outputs(self, logits: Tensor) -> Tensor:
        return logits.sigmoid()

    def vary(self, values: Tensor) -> Tensor:
        return values * 10 ** (self.jitter_db * torch.randn_like(values) / 20)


class Elman(Classifier):
    """A tanh layer on five spectral descriptors, fed its own last state (Bauchspiess 2021).

    It decides after `frames` frames. With one frame it is the plain MLP.
    """

    kind = "elman"

    def __init__(
        self, classes: Sequence[str], *, frames: int, hidden: int, power: float = 1.0
    ) -> None:
        features = Descriptors(frames, power=power)
        super().__init__(classes, features, 5, frames=frames, hidden=hidden, power=power)
        self.input, self.output = (
            nn.Linear(5, check_count("hidden", hidden)),
            nn.Linear(hidden, len(classes)),
        )
        self.feedback = nn.Linear(hidden, hidden, bias=False) if frames > 1 else nn.Identity()

    def prepare(self, values: Tensor) -> Tensor:
        """The three descriptors in hertz go on a logarithmic axis, as pitch does."""
        centroid, spread, slope, decrease, roll_off = values.unbind(-1)
        low, wide, high = ((hertz + 20).log() for hertz in (centroid, spread, roll_off))
        return torch.stack([low, wide, slope, decrease, high], -1)

    def decide(self, inputs: Tensor) -> Tensor:
        first, *later = self.input(inputs).unbind(-2)
        state = first.tanh()
        for frame in later:
            state = (frame + self.feedback(state)).tanh()
        return self.output(state)


class TimbreNet(Classifier):
    """An MLP on the mean of `TimbreFrames`, once while the sound lasts and once as it starts."""

    kind = "timbre"
    features: TimbreFrames

    def __init__(self, classes: Sequence[str], *, width: int, colour_db: float) -> None:
        inputs = 2 * (4 + 3 * TimbreFrames.bands + 2 * TimbreFrames.harmonics)
        super().__init__(classes, TimbreFrames(), inputs, width=width, colour_db=colour_db)
        self.colour_db = colour_db
        self.layers = nn.Sequential(
            nn.Dropout(0.2),
            nn.Linear(inputs, check_count("width", width)),
            nn.ReLU(),
            nn.Dropout(0.3),
            nn.Linear(width, len(classes)),
        )

    def _split(self, values: Tensor) -> tuple[Tensor, ...]:
        return values.split([1, 1, TimbreFrames.bands, *[TimbreFrames.harmonics] * 2], -1)

    def _envelope(self, levels: Tensor, first: float, hertz: Tensor, bands: Tensor) -> Tensor:
        """`levels` at `first`, `first` + 1, ... times the pitch, as a curve over the mel bands.

        Formants and breath noise stay where they are on it, whichever note is played.
        """
        centres, last = self.features.centres(levels), TimbreFrames.harmonics - 1
        places = (centres / (hertz + 1) - first).clamp_min(0)
        below = places.long().clamp_max(last - 1)
        curve = levels.gather(-1, below).lerp(levels.gather(-1, below + 1), places - below)
        widths = torch.gradient(centres)[0].log() - (hertz + 1).log()
        return (curve + widths).where(places < last, bands)

    def prepare(self, values: Tensor) -> Tensor:
        hertz, salience, bands, peaks, gaps = self._split(values)
        level, octave = bands.logsumexp(-1, keepdim=True), (hertz + 10).log2()
        wobble = (octave.diff(dim=-2, prepend=octave[..., :1, :]) * 100).tanh()
        envelopes = self._envelope(peaks, 1, hertz, bands), self._envelope(gaps, 1.5, hertz, bands)
        shapes = [(x - level).clamp_min(-12) for x in (bands, peaks)] + [
            x - level for x in envelopes
        ]
        purity = (peaks - gaps).clamp(-2, 5)
        frames = torch.cat([octave, wobble, salience, level.clamp_min(-10), *shapes, purity], -1)
        rise = (level + 8).relu().diff(dim=-2, prepend=0 * level[..., :1, :]).relu()
        weights = torch.cat([(level / 4).exp(), rise * (level / 2).exp()], -1)
        return (nn.functional.normalize(weights, 1, -2).mT @ frames).flatten(-2)

    def decide(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs)

    def vary(self, values: Tensor) -> Tensor:
        """Shorter, and as another player, microphone and room might give it."""
        frames = int(torch.randint(values.shape[-2] // 3, values.shape[-2] + 1, ()))
        hertz, salience, *levels = self._split(values[:, :frames])
        pitch = hertz.median(1).values + 1
        orders = torch.arange(1, TimbreFrames.harmonics + 1, device=values.device)
        bands = self.features.centres(values).expand(len(values), -1)
        octaves = (torch.cat([bands, pitch * orders, pitch * (orders + 0.5)], -1) + 30).log2()
        waves = values.new_tensor([0.3, 0.8, 1.7, 3.1])  # radians per octave
        sizes = torch.randn(len(values), 1, 4, device=values.device) * values.new_tensor(
            [1, 0.6, 0.5, 0.4]
        )
        colour = (
            sizes * (octaves[..., None] * waves + 2 * math.pi * torch.rand_like(sizes)).sin()
        ).sum(-1)
        # Playing softer or louder tilts the harmonics, and echoes give each a gain of its own.
        tilt = torch.randn_like(pitch) * (octaves - pitch.log2()).clamp(0, 4)
        ripple = 0.7 * torch.rand_like(pitch) * torch.randn_like(colour)
        gains = (colour + tilt + ripple) * self.colour_db * math.log(10) / 10
        return torch.cat([hertz, salience, torch.cat(levels, -1) + gains[:, None]], -1)
