"""Train the `NoteNetwork` on recordings whose notes are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torchsep.features.harmonics import HOP, KEYS, LOWEST, RATE, compressed, pitch_bands, tuning
from torchsep.labels.notes import read_notes
from torchsep.networks.transcriber import NoteNetwork
from torchsep.training.augment import equaliser
from torchsep.training.examples import Example
from torchsep.training.excerpts import (
    ExcerptRecipe,
    Samples,
    cut,
    find_labelled,
    packed,
    read_at,
)
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System

_ONSET_FRAMES = 2.0  # an onset's target falls to zero this far to each side


@dataclass(frozen=True)
class Performance:
    """Mono samples, their tuning, and rows of onset and offset in frames and of the key."""

    samples: Samples
    tuning: float
    notes: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.samples)


class Transcribing(System):
    """Batches are waveforms, the shifts of their bands, and the network's targets."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        waveform, shift, colour, targets = batch
        with torch.autocast(waveform.device.type, enabled=False):
            bands = pitch_bands(waveform, shift)
            gains = equaliser(colour, torch.linspace(0, 1, bands.shape[-1]).to(colour))[
                :, None, None
            ]
            bands = compressed(bands * gains)
        logits = self.network(self.lowered(bands)).float()
        losses = binary_cross_entropy_with_logits(logits, targets, reduction="none").mean((0, 1, 2))
        frames, onsets = KEYS * losses
        return {"loss": frames + 2 * onsets, "frame loss": frames, "onset loss": onsets}


@dataclass(frozen=True)
class TranscriberRecipe(ExcerptRecipe[Performance]):
    """Each excerpt is transposed by up to two semitones, a little detuned, and equalised."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return find_labelled(paths, out, "notes")

    def train(self, run: Run) -> Trained:
        return self.fitted(Transcribing, NoteNetwork, run)

    def prepare(self, example: Example) -> Performance:
        waveform = read_at(example.path, RATE)[0]
        notes = read_notes(example.companions[0], len(waveform) / RATE, example.path.stem)
        rows = np.c_[notes.onset * RATE / HOP, notes.offset * RATE / HOP, notes.midi - LOWEST]
        return Performance(packed(waveform), float(tuning(waveform)), rows)

    def draw(self, rng: Random, pick: Callable[[], Performance]) -> list[Tensor]:
        own, frames = (
            pick(),
            round(self.seconds * RATE / HOP),
        )
        start = rng.randint(0, max(0, len(own.samples) - frames * HOP))
        down, places = rng.randint(-2, 2), start / HOP + np.arange(frames + 1)
        targets = np.zeros((KEYS, 2, frames + 1), np.float32)
        near = (own.notes[:, 1] > places[0] - 2) & (own.notes[:, 0] < places[-1] + 2)
        for onset, offset, key in own.notes[near].tolist():
            if 0 <= (key := round(key) - down) < KEYS:
                sounding = np.minimum(places - onset, offset - places) + 0.5
                starting = 1.25 - 1.25 * abs(places - onset) / _ONSET_FRAMES
                np.maximum(targets[key], (sounding, starting), out=targets[key])
        return [
            cut(own.samples, start, frames * HOP),
            torch.tensor(own.tuning + down + rng.gauss(0, 0.04)),
            torch.tensor([rng.gauss(0, 2.2) for _ in range(12)]),
            torch.from_numpy(targets.clip(0, 1)).permute(2, 0, 1),
        ]
