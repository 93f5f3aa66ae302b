"""Train a `MapClassifier` on windows that are varied on the device."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from torchsep.errors import InputError, check_count
from torchsep.features.harmonics import RATE
from torchsep.networks.classification.maps import MapClassifier
from torchsep.networks.classification.windows import WINDOW
from torchsep.training.classification.gear import in_other_rooms, through_cheap_gear, through_codecs
from torchsep.training.classification.naming import equalised
from torchsep.training.examples import Example
from torchsep.training.excerpts import Excerpts, Samples, cut, packed, prepared, read_at
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.system import Batch, Data, System

_FASTEST = 2 ** (3 / 12)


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

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        if len(classes := sorted({example.label for example in examples})) < 2:
            raise InputError(f"{examples[0].path.parent}: only one class; add another")
        network = MapClassifier(classes, width=self.width).to(memory_format=torch.channels_last)
        each = zip(examples, prepared(_read, examples), strict=True)
        clips = [(own.label, Clip(x, classes.index(own.label))) for own, x in each]
        drawn = Excerpts(_draw, clips, check_count("windows", self.windows), run.seed)
        data = Data(
            drawn, None, check_count("batch_size", self.batch_size), run.settings["workers"]
        )
        history = run.fit(_Sorting(network, run.optimizer), data, self.epochs, "final")
        metrics = {f"training_{name}": own[-1] for name, own in history.items()}
        return Trained(network, {"classes": classes, **metrics}, {"final": history})


class _Sorting(System):
    """Batches are samples, the speeds to play them at, and their classes."""

    network: MapClassifier

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        samples, speeds, labels = batch
        with torch.autocast(samples.device.type, enabled=False):
            places = torch.arange(WINDOW, device=samples.device) * speeds[:, None]
            index = places.long()
            x = samples.gather(1, index).lerp(samples[:, 1:].gather(1, index), places.frac())
            maps = equalised(self.network.levels(_recorded_anew(x)))
        logits = self.network.network(maps).float()
        right = (logits.argmax(1) == labels).float().mean()
        return {"loss": cross_entropy(logits, labels), "accuracy": right}


def _recorded_anew(windows: Tensor) -> Tensor:
    """An eighth each goes through other rooms, through cheap gear and through codecs."""
    if len(windows) < 8:
        return windows
    dice = torch.Generator(windows.device).manual_seed(int(torch.randint(2**31, ())))
    rooms, cheap, coded, *others = windows.tensor_split(8)
    changed = in_other_rooms(rooms, RATE, dice), through_cheap_gear(cheap, RATE, dice)
    return torch.cat([*changed, through_codecs(coded, dice), *others])


def _read(example: Example) -> Samples:
    return packed(read_at(example.path, RATE)[0])


def _draw(rng: Random, pick: Callable[[], Clip]) -> list[Tensor]:
    clip, speed = pick(), _FASTEST ** rng.uniform(-1, 1)
    start = rng.randint(0, max(0, len(clip) - round(WINDOW * speed)))
    samples = cut(clip.samples, start, round(WINDOW * _FASTEST) + 2)
    return [samples, torch.tensor(speed), torch.tensor(clip.label)]
