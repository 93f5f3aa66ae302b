"""Train the `BeatNetwork` on recordings whose beats, and perhaps bars, are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from torchsep.features.harmonics import compressed
from torchsep.labels.events import read_beats
from torchsep.networks.beats import BANDS, FRAME_RATE, RATE, BeatNetwork, semitone_levels
from torchsep.training import augment
from torchsep.training.examples import Example
from torchsep.training.excerpts import ExcerptRecipe, find_labelled, read_at
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System

_FRAMES = 2.5  # a beat's target falls to zero this far to each side
_PACE = 1.28  # the most by which an excerpt is quicker or slower
_SEMITONES = 5


@dataclass(frozen=True)
class Counted:
    """`semitone_levels`, their beats in frames, and each one's place in the bar, or 0."""

    levels: NDArray[np.float16]
    beats: NDArray[np.float64]
    positions: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.levels)


class Counting(System):
    """Batches are levels, the frames and bands to take of them, equalisers, and the targets."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        levels, frames, bands, colour, beats, firsts, counted = batch
        with torch.autocast(levels.device.type, enabled=False):
            rows = torch.arange(len(levels), device=levels.device)[:, None]
            early, late = (levels[rows, frames.long() + step].float() for step in (0, 1))
            levels = early.lerp(late, frames.frac()[..., None, None])
            levels = levels.gather(-1, bands[:, None, None].expand_as(levels))
            gains = augment.equaliser(colour, torch.linspace(0, 1, BANDS).to(colour))
            levels = compressed(levels * gains[:, None, None], FRAME_RATE)
        beat, first = self.network(self.lowered(levels)).float().unbind(-1)
        beats_loss = cross_entropy(beat, beats)
        bars_loss = 4 * cross_entropy(first, firsts, counted * beats)
        return {"loss": 10 * (beats_loss + bars_loss), "beats": beats_loss, "bars": bars_loss}


@dataclass(frozen=True)
class BeatsRecipe(ExcerptRecipe[Counted]):
    """Each excerpt gets another tempo, which may drift, another key and another tone."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return find_labelled(paths, out, "beats")

    def train(self, run: Run) -> Trained:
        return self.fitted(Counting, BeatNetwork, run)

    def prepare(self, example: Example) -> Counted:
        waveform = read_at(example.path, RATE)
        labels = example.companions[0], waveform.shape[-1] / RATE, example.path.stem
        times, positions = read_beats(*labels)
        levels, beats, start = semitone_levels(waveform)[0].half().numpy(), times * FRAME_RATE, 0
        if len(beats) > 1:  # whoever tapped along may have begun late, or stopped early
            gap = np.median(np.diff(beats))
            start, end = max(0, round(beats[0] - 0.8 * gap)), round(beats[-1] + 0.8 * gap)
            levels = levels[start:end]
        return Counted(levels, beats - start, positions)

    def draw(self, rng: Random, pick: Callable[[], Counted]) -> list[Tensor]:
        own, count = pick(), round(self.seconds * FRAME_RATE)
        first, last = (rng.choice([0, 0, 0, rng.uniform(-0.06, 0.06)]) for _ in range(2))
        steps = _PACE ** rng.triangular(-1, 1) * (1 + np.linspace(first, last, count))
        frames, span = steps.cumsum() - steps[0], int(1.06 * _PACE * count) + 2
        start = rng.randint(0, max(0, len(own) - round(frames[-1])))
        levels = np.zeros((span, *own.levels.shape[1:]), np.float16)
        levels[: len(own) - start] = own.levels[start : start + span]

        apart = abs(frames[:, None] + start - np.r_[own.beats, np.inf]) / steps[:, None]
        places = np.r_[own.positions, 0][apart.argmin(1)]
        bands = torch.arange(BANDS) + round(_SEMITONES * rng.triangular(-1, 1))
        targets = (1.25 - 1.25 * apart.min(1) / _FRAMES).clip(0, 1), places == 1, places > 0
        return [
            torch.from_numpy(levels),
            torch.tensor(frames, dtype=torch.float32),
            bands.clamp(0, BANDS - 1),
            torch.tensor([rng.gauss(0, 4) for _ in range(10)]),
            *(torch.tensor(own, dtype=torch.float32) for own in targets),
        ]
