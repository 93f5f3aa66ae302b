"""Train the `MaskRefinementNetwork` on ensembles whose stems and notes are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from torchsep.analysis.alignment import Alignment
from torchsep.analysis.notes import Transcriber
from torchsep.audio.files.reading import read
from torchsep.audio.files.tracks import folder_track, read_like
from torchsep.dsp.polarity import polarity
from torchsep.dsp.resample import resample
from torchsep.dsp.stft import Framing
from torchsep.errors import InputError
from torchsep.features.harmonics import RATE
from torchsep.labels.notes import Notes
from torchsep.networks.mask_refinement import WINDOW, Cues, MaskRefinementNetwork, Pooling, low_bins
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture
from torchsep.separation.pitched.mask_refinement import Draft, assigned
from torchsep.training.described import DescribedRecipe, Signals
from torchsep.training.examples import Example
from torchsep.training.excerpts import find_labelled
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System
from torchsep.training.transcription.note_assignment import ownership, read_players

_PLAYERS = 6  # in an excerpt, at most
_FRAME_RATE = 4 / WINDOW


@dataclass(frozen=True)
class Drafted:
    """Arrays that start with ``(source, frame)``, where the last source is the rest.

    Attributes:
        shared, own: The network's `Cues`.
        size: The mixture's amplitude in each band.
        best: The share of each band that comes nearest to each source.
        floor: The error that even those shares leave.
    """

    shared: NDArray[np.float16]
    own: NDArray[np.float16]
    size: NDArray[np.float16]
    best: NDArray[np.float16]
    floor: NDArray[np.float32]

    def __len__(self) -> int:
        return int(self.size.shape[1])


class MaskRefinement(System):
    """The loss is the error of each source in dB, and one that counts quiet bands too."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        shared, own, size, best, floor, counted = batch
        shares = self.network(
            Cues(self.lowered(shared), own), counted[:, :-1].flatten().nonzero()[:, 0]
        )
        errors, power = (shares - best).square(), size.square()
        least = 2e-3 * power.sum((2, 3)) + 1e-3
        error = (errors * power).sum((2, 3)) + floor.sum(2) + least
        signal = (best.square() * power).sum((2, 3)) + floor.sum(2) + least
        ratio = (10 * (signal / error).log10() * counted).sum() / counted.sum()
        soft = size.sqrt() + 1e-6
        quiet = (
            ((shares - best.clamp(0, 1)).square() * soft).sum((1, 2, 3)) / soft.sum((1, 2, 3))
        ).mean()
        return {"loss": 10 * quiet - ratio, "SDR": ratio}


@dataclass(frozen=True)
class MaskRefinementRecipe(DescribedRecipe[Drafted]):
    """The notes are those that the shipped transcriber hears, given to players by the labels.

    A stem is named as its part is. Those without notes, such as drums, are the rest.
    """

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return [
            replace(e, companions=(*e.companions, *folder_track(e.path.parent).files.values()))
            for e in find_labelled(paths, out, "notes")
        ]

    def train(self, run: Run) -> Trained:
        return self.fitted(MaskRefinement, MaskRefinementNetwork, run)

    @cached_property
    def transcriber(self) -> Transcriber:
        return Transcriber()

    def read(self, example: Example) -> Signals:
        """Each player, and then the rest."""
        audio, files = read(example.path), {path.stem: path for path in example.companions[1:]}
        true = read_players(example, audio.seconds)
        if missing := [name for name in true.players if name not in files]:
            raise InputError(f"{example.path}: no stem for {missing[0]}; put it beside it")
        stems = read_like((files[name] for name in true.players), audio.layout, example.path)
        signals = torch.cat([stems, (audio.waveform - stems.sum(0))[None]])
        signals = (signals * polarity(audio.waveform)).mean(1)
        return resample(signals, audio.sample_rate, RATE).numpy()

    def describe(
        self, examples: Sequence[Example], signals: Tensor, lengths: list[int]
    ) -> list[Drafted]:
        waveform, transcriber = signals.sum(1, keepdim=True), self.transcriber.to(signals.device)
        roll = transcriber.roll(waveform, RATE, lengths=lengths)
        notes = transcriber.decode(roll, transcriber.count_frames(lengths, RATE)).each()
        spectrum = Spectrum(Mixture(waveform, RATE, lengths=(*lengths,)), Framing(seconds=WINDOW))
        cues = Draft.of(waveform, spectrum, [*map(_assigned, examples, notes, lengths)]).cues

        powers = spectrum.mono.square().mean(1).sum(1) / signals.new_tensor(spectrum.counts)
        sources = low_bins(spectrum.stft.whole(signals)) / (powers.sqrt() + 1e-12).view(-1, 1, 1, 1)
        shared = Pooling(waveform).pooled((sources * sources.sum(1, keepdim=True).conj()).real)
        power = shared.sum(1, keepdim=True).relu() + 1e-9
        best = (shared / power).clamp(-1, 2)
        floor = sources.abs().square().sum(-1) - (best * (2 * shared - best * power)).sum(-1)
        halves = (x.half() for x in (cues.shared[:, None], cues.own, power.sqrt(), best))
        columns = [x.numpy(force=True) for x in (*halves, floor.relu())]
        return [
            Drafted(*(own[item, :, :frames] for own in columns))
            for item, frames in enumerate(spectrum.counts)
        ]

    def draw(self, rng: Random, pick: Callable[[], Drafted]) -> list[Tensor]:
        drafted, frames = pick(), round(self.seconds * _FRAME_RATE)
        start = rng.randint(0, max(0, len(drafted) - frames))
        shared, own, size, best, floor = (
            _padded(torch.from_numpy(x[:, start : start + frames]).float(), 1, frames)
            for x in vars(drafted).values()
        )
        shared[..., 0] += rng.gauss(0, 0.08) + rng.gauss(0, 0.12) * torch.linspace(
            -1, 1, size.shape[-1]
        )
        best, floor = (torch.cat([_padded(x[:-1], 0, _PLAYERS), x[-1:]]) for x in (best, floor))
        counted = torch.tensor([*(index < len(own) for index in range(_PLAYERS)), True])
        return [shared[0], _padded(own, 0, _PLAYERS), size, best, floor, counted]


def _assigned(example: Example, notes: Notes, length: int) -> Alignment:
    """By the labels, but a few as if they were misassigned."""
    rng, chances = (
        Random(example.path.parent.name),
        ownership(notes, read_players(example, length / RATE)),
    )
    for row in (row for row in chances if rng.random() < 0.03):
        row[rng.randrange(len(row))] += rng.choice([0.5, 3])
    return assigned(notes, (chances / chances.sum(1, True)).numpy())


def _padded(x: Tensor, axis: int, length: int) -> Tensor:
    return pad(x, [0, 0] * (x.ndim - axis - 1) + [0, length - x.shape[axis]])
