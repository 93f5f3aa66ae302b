"""Train the `OnsetNetwork` on recordings whose onsets are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torchsep.features.harmonics import compressed
from torchsep.labels.events import read_onsets
from torchsep.metrics.events import merge_onsets
from torchsep.networks.onsets import BANDS, HOP, RATE, OnsetNetwork, mel_levels
from torchsep.training import augment
from torchsep.training.examples import Example
from torchsep.training.excerpts import (
    ExcerptRecipe,
    Samples,
    find_labelled,
    packed,
    read_at,
    stretch,
)
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System

_FRAMES = 3.0  # an onset's target falls to zero this far to each side


@dataclass(frozen=True)
class Played:
    """Mono samples, and their onsets in frames."""

    samples: Samples
    onsets: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.samples)


class Detecting(System):
    """Batches are samples, their speeds and equalisers, and the network's targets."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        samples, speeds, colour, targets = batch
        with torch.autocast(samples.device.type, enabled=False):
            waveform = augment.speed(samples, speeds, (targets.shape[1] - 1) * HOP)
            gains = augment.equaliser(colour, torch.linspace(0, 1, BANDS).to(colour))[:, None, None]
            levels = compressed(mel_levels(waveform) * gains, RATE / HOP)
        logits = self.network(self.lowered(levels)).float()
        # The edges of an excerpt look like onsets, and cut off the context of real ones.
        return {"loss": 10 * binary_cross_entropy_with_logits(logits[:, 4:-3], targets[:, 4:-3])}


@dataclass(frozen=True)
class OnsetsRecipe(ExcerptRecipe[Played]):
    """Each excerpt is played at another speed, and equalised. Onsets within 30 ms count as one."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return find_labelled(paths, out, "onsets")

    def train(self, run: Run) -> Trained:
        return self.fitted(Detecting, OnsetNetwork, run)

    def prepare(self, example: Example) -> Played:
        waveform = read_at(example.path, RATE)[0]
        times = read_onsets(example.companions[0], len(waveform) / RATE, example.path.stem)
        return Played(packed(waveform), np.array(merge_onsets(times, 0.03)) * RATE / HOP)

    def draw(self, rng: Random, pick: Callable[[], Played]) -> list[Tensor]:
        own, frames = pick(), round(self.seconds * RATE / HOP)
        samples, start, speed = stretch(rng, own.samples, frames * HOP, 3)
        places = (own.onsets - start / HOP) / speed
        places = places[(places > -_FRAMES) & (places < frames + _FRAMES)]
        distance = abs(np.arange(frames + 1)[:, None] - places).min(1, initial=_FRAMES)
        return [
            samples,
            torch.tensor(speed),
            torch.tensor([rng.gauss(0, 3.5) for _ in range(8)]),
            torch.tensor((1.25 - 1.25 * distance / _FRAMES).clip(0, 1), dtype=torch.float32),
        ]
