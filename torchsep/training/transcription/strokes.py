"""Train the `StrokeNetwork` on drum recordings whose strokes are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from torchsep.labels.strokes import PIECES, read_strokes
from torchsep.networks.strokes import BANDS, HOP, RATE, StrokeNetwork, cues, stem_levels
from torchsep.separation.neural.multistem import Multistem
from torchsep.training import augment
from torchsep.training.examples import Example
from torchsep.training.excerpts import ExcerptRecipe, find_labelled, read_at
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System

_FRAMES = 3.0  # a stroke's target falls to zero this far to each side
_DROPPED = 0.12
_DECIBELS = 0, 0, 0, -5, -3  # the mean change of each piece's level; real cymbals are often faint


@dataclass(frozen=True)
class Drummed:
    """`stem_levels`, and the targets ``(frame, piece)``."""

    levels: NDArray[np.float16]
    targets: NDArray[np.float16]

    def __len__(self) -> int:
        return len(self.levels)


class Drumming(System):
    """Batches are levels, how much of each piece goes into each, equalisers, and the targets."""

    network: StrokeNetwork

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        levels, leaks, colour, targets = batch
        with torch.autocast(levels.device.type, enabled=False):
            gains = augment.equaliser(colour, torch.linspace(0, 1, BANDS).to(colour))
            heard = cues(leaks[:, None] @ levels.float() * gains[:, None, None])
        logits = self.network.opinions(self.lowered(heard)).float()[:, :, 4:-3]
        targets = targets[:, 4:-3].expand_as(logits)
        return {"loss": 20 * binary_cross_entropy_with_logits(logits, targets)}


@dataclass(frozen=True)
class StrokesRecipe(ExcerptRecipe[Drummed]):
    """Each recording is split by the shipped kit network. Its stems are then spoilt at random."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return find_labelled(paths, out, "drums")

    def train(self, run: Run) -> Trained:
        return self.fitted(Drumming, StrokeNetwork, run)

    def prepare(self, example: Example) -> Drummed:
        waveform = read_at(example.path, RATE)
        strokes = read_strokes(example.companions[0], waveform.shape[-1] / RATE, example.path.stem)
        levels = stem_levels(_kit()(waveform, RATE).audio.transpose(0, 1))[0]
        targets = torch.zeros(len(levels), len(PIECES))
        for place, piece in zip((strokes.onset * RATE / HOP).tolist(), strokes.piece, strict=True):
            near = torch.arange(max(0, round(place) - 3), round(place) + 4).clamp_max(
                len(levels) - 1
            )
            own = (1.25 - 1.25 * (near - place).abs() / _FRAMES).clamp(0, 1)
            targets[near, piece] = targets[near, piece].maximum(own)
        return Drummed((100 * levels).half().numpy(), targets.half().numpy())

    def draw(self, rng: Random, pick: Callable[[], Drummed]) -> list[Tensor]:
        own, count = pick(), round(self.seconds * RATE / HOP)
        start, pieces = rng.randint(0, max(0, len(own) - count)), len(PIECES)
        levels, targets = (
            torch.zeros(count, *x.shape[1:]).index_copy(
                0,
                torch.arange(min(count, len(own))),
                torch.from_numpy(x[start : start + count]).float(),
            )
            for x in (own.levels, own.targets)
        )
        bands = (torch.arange(BANDS) + rng.randint(-1, 1)).clamp(0, BANDS - 1)
        leaks = torch.tensor([rng.random() ** 12 for _ in range(pieces**2)]).view(pieces, -1)
        gains = torch.tensor([10 ** (rng.gauss(own, 5) / 20) for own in _DECIBELS])
        # Without a piece now and then, it would fill in the strokes that drummers usually play.
        kept = torch.tensor([rng.random() > _DROPPED for _ in PIECES])
        leaks = (rng.choice([0, 0, 0.3]) * leaks).fill_diagonal_(1) * gains * (kept + 0.003)
        colour = torch.tensor([rng.gauss(0, 5) for _ in range(8)])
        return [levels[..., bands], leaks, colour, targets * kept]


@cache
def _kit() -> Multistem:
    return Multistem("kit", stems=[*PIECES])
