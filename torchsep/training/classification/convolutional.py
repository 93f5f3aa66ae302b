"""Train a `MapClassifier` on windows that are varied on the device."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from torchsep.errors import InputError, check_count
from torchsep.features.harmonics import RATE
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.maps import MapClassifier
from torchsep.networks.classification.windows import WINDOW
from torchsep.training.augment import MICROPHONE, ROOM, Codec, Compose, OnRows, speed
from torchsep.training.classification.naming import equalised
from torchsep.training.examples import Example
from torchsep.training.excerpts import Excerpts, Pool, Samples, packed, prepared, read_at, stretch
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.system import Batch, Data, System

_RECORDING = Compose(
    OnRows(0, 1 / 8, ROOM), OnRows(1 / 8, 2 / 8, MICROPHONE), OnRows(2 / 8, 3 / 8, Codec())
)


@dataclass(frozen=True)
class Clip:
    """Mono samples, and the index of their class."""

    samples: Samples
    label: int

    def __len__(self) -> int:
        return len(self.samples)


@dataclass(frozen=True)
class ConvolutionalRecipe(Recipe):
    """Each of `epochs` draws new `windows`, equally often of each class. None are held out."""

    width: int
    epochs: int
    windows: int
    batch_size: int
    start: str | None = None

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        if len(classes := sorted({example.label for example in examples})) < 2:
            raise InputError(f"{examples[0].path.parent}: only one class; add another")
        network = (
            load(self.start, MapClassifier).train().requires_grad_()
            if self.start
            else MapClassifier(classes, width=self.width)
        )
        network.to(memory_format=torch.channels_last)  # type: ignore[call-overload, unused-ignore]
        if list(network.classes) != classes:
            raise InputError(f"{self.start}: its classes are not those of the data")
        each = zip(examples, prepared(_read, examples), strict=True)
        clips = [(own.label, Clip(x, classes.index(own.label))) for own, x in each]
        drawn = Excerpts(_draw, Pool(clips), check_count("windows", self.windows), run.seed)
        data = Data(
            drawn, None, check_count("batch_size", self.batch_size), run.settings["workers"]
        )
        history = run.fit(_Sorting(network, run.optimizer), data, self.epochs, "final")
        metrics = {f"training_{name}": history[name][-1] for name in ("loss", "accuracy")}
        return Trained(network, {"classes": classes, **metrics}, {"final": history})


class _Sorting(System):
    """Batches are samples, the speeds to play them at, and their classes."""

    network: MapClassifier

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        samples, speeds, labels = batch
        with torch.autocast(samples.device.type, enabled=False):
            x = speed(samples, speeds, WINDOW, antialias=False)
            generator = torch.Generator(x.device).manual_seed(int(torch.randint(2**31, ())))
            maps = equalised(self.network.levels(_RECORDING(x, RATE, generator)))
        logits = self.network.network(maps).float()
        right = (logits.argmax(1) == labels).float().mean()
        return {"loss": cross_entropy(logits, labels), "accuracy": right}


def _read(example: Example) -> Samples:
    return packed(read_at(example.path, RATE)[0])


def _draw(rng: Random, pick: Callable[[], Clip]) -> list[Tensor]:
    clip = pick()
    samples, _, ratio = stretch(rng, clip.samples, WINDOW, 3)
    return [samples, torch.tensor(ratio), torch.tensor(clip.label)]
