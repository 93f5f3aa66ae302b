"""Recipes that keep the features of each recording, and not its samples."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep import console
from torchsep.training.examples import Example
from torchsep.training.excerpts import ExcerptRecipe, T, prepared
from torchsep.training.recipe import Run

Signals = NDArray[np.float32]

_SAMPLES = 2**22  # of the recordings in a GPU's batch: over four minutes at 16 kHz


@dataclass(frozen=True)
class DescribedRecipe(ExcerptRecipe[T]):
    """A CPU describes one recording on each core, and a GPU a padded batch at a time."""

    @abstractmethod
    def read(self, example: Example) -> Signals:
        """``(signal, time)``. It also checks the labels."""

    @abstractmethod
    def describe(self, examples: Sequence[Example], signals: Tensor, lengths: list[int]) -> list[T]:
        """From what `read` gave, as ``(batch, signal, time)`` on the device."""

    def prepare(self, example: Example) -> T:
        signals = torch.from_numpy(self.read(example))
        return self.describe([example], signals[None], [signals.shape[1]])[0]

    @torch.no_grad()
    def recordings(self, examples: Sequence[Example], run: Run) -> list[T]:
        if run.on_cpu:
            return super().recordings(examples, run)
        signals, found = prepared(self.read, examples), dict[int, T]()
        batches = _batches([own.shape for own in signals])
        for items in console.track(batches, len(batches), "Listening"):
            each = [torch.tensor(signals[item].T) for item in items]
            batch = pad_sequence(each, True).to(run.device).mT.contiguous()
            described = self.describe([examples[item] for item in items], batch, [*map(len, each)])
            found.update(zip(items, described, strict=True))
        return [found[item] for item in range(len(examples))]


def _batches(shapes: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """Recordings of like length that have equally many signals."""
    batches: list[list[int]] = []
    for item in sorted(range(len(shapes)), key=shapes.__getitem__):
        (count, length), last = shapes[item], batches[-1] if batches else []
        if last and shapes[last[0]][0] == count and (len(last) + 1) * length <= _SAMPLES:
            last.append(item)
        else:
            batches.append([item])
    return batches
