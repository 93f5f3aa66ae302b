"""Train a `Committee`, and calibrate it on the collections that its members left out."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, interpolate, pad

from torchsep.errors import InputError, check_count, check_number
from torchsep.features.harmonics import RATE
from torchsep.labels.families import FAMILIES, UNKNOWN
from torchsep.networks.committee import WINDOW, Committee
from torchsep.training.calibration import calibrate, left_out_scores
from torchsep.training.examples import Example
from torchsep.training.excerpts import Excerpts, Samples, packed, prepared, read_at, sped
from torchsep.training.recipe import Recipe, Run, Trained, in_parallel
from torchsep.training.system import Batch, Data, System


@dataclass(frozen=True)
class Solo:
    """Mono samples, the index of their class, and which members may learn from them."""

    samples: Samples
    label: int
    members: tuple[bool, ...]

    def __len__(self) -> int:
        return 1


class Naming(System):
    """Batches are windows, their classes, and which members learn from each."""

    network: Committee

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        waveform, labels, members = batch
        with torch.autocast(waveform.device.type, enabled=False):
            inputs = self.network.features(*_varied(*self.network.features.spectra(waveform)))
        families = [FAMILIES.get(name, name) for name in self.network.classes]
        kin = labels.new_tensor([[a == b for a in families] for b in families]).bool()
        losses, right = [], []
        # Each member takes equally many, since the convolutions are compiled for each shape.
        places = torch.arange(3 * len(labels) // 4 + 1, device=labels.device)
        for member, allowed in zip(self.network.members, members.T, strict=True):
            if len(own := allowed.nonzero()[:, 0]):
                own = own[places % len(own)]
                logits, true = member(*(self.lowered(x[own]) for x in inputs)).float(), labels[own]
                family = logits.logsumexp(1) - logits.where(kin[true], -1e4).logsumexp(1)
                losses.append(cross_entropy(logits, true, label_smoothing=0.05) + family.mean() / 2)
                right.append((logits.argmax(1) == true).float().mean())
        return {"loss": torch.stack(losses).mean(), "accuracy": torch.stack(right).mean()}


@dataclass(frozen=True)
class CommitteeRecipe(Recipe):
    """Each of `members` leaves out some collections of the data, for each class that has another.

    Classes are drawn equally often, percussion at half that, and ``unknown`` as often as six.
    A collection in ``extra`` is never left out, and counts for ``extra_weight`` of one.

    Attributes:
        width: The channels of each member's first layers.
        epochs: How many times to draw `excerpts` new windows.
        batch_size: Windows in a step.
    """

    members: int
    width: int
    epochs: int
    excerpts: int
    batch_size: int

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        if len(classes := sorted({example.label for example in examples})) < 2:
            raise InputError(f"{examples[0].path.parent}: only one instrument; add another")
        left_out = _dealt(run.examples, check_count("members", self.members, 2, 10))
        network = Committee(classes, width=self.width, left_out=left_out)
        solos = [
            Solo(x, classes.index(e.label), tuple(_pair(e) not in own for own in left_out))
            for e, x in zip(examples, prepared(_read, examples), strict=True)
        ]
        drawn = Excerpts(
            self.draw,
            list(zip(map(_pair, examples), solos, strict=True)),
            check_count("excerpts", self.excerpts),
            run.seed,
            _weights(run),
        )
        data = Data(
            drawn, None, check_count("batch_size", self.batch_size, 8), run.settings["workers"]
        )
        system = Naming(network.to(memory_format=torch.channels_last), run.optimizer)
        history = run.fit(system, data, self.epochs, "final")
        unseen = [(e, own) for e, own in zip(examples, solos, strict=True) if not all(own.members)]
        return Trained(network, _scored(network, unseen), {"final": history})

    def draw(self, rng: Random, pick: Callable[[], Solo]) -> list[Tensor]:
        """A window at another speed, and often with another instrument leaking into it."""
        own = pick()
        window = _window(rng, own.samples)
        members = torch.tensor(own.members)
        if rng.random() < 0.35:
            other = pick()
            while not all(other.members) and other.members != own.members:
                other = pick()
            window = window + _window(rng, other.samples) * 10 ** rng.uniform(-1.5, -0.5)
        return [window, torch.tensor(own.label), members]


def _read(example: Example) -> Samples:
    if not (waveform := read_at(example.path, RATE)[0]).any():
        raise InputError(f"{example.path}: it is silent; remove it")
    return packed(waveform)


def _pair(example: Example) -> str:
    return f"{example.label}/{example.collection}"


def _dealt(examples: Sequence[Example], count: int) -> list[list[str]]:
    """The pairs that each member leaves out. A collection stays together where it can."""
    classes: dict[str, set[str]] = defaultdict(set)
    for example in examples:
        classes[example.collection].add(example.label)
    others = Counter(label for own in classes.values() for label in own)
    left: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(count)]
    for collection in sorted(classes, key=lambda name: (-len(classes[name]), name)):
        labels = sorted(label for label in classes[collection] if others[label] > 1)
        own = min(
            left, key=lambda own: (sum(len(own[n]) for n in labels), sum(map(len, own.values())))
        )
        for label in labels:
            if len(own[label]) + 1 < others[label]:
                own[label].append(f"{label}/{collection}")
    return [sorted(pair for pairs in own.values() for pair in pairs) for own in left]


def _weights(run: Run) -> dict[str, float]:
    extra = check_number("extra_weight", run.settings["extra_weight"], 0.001)
    own = {(e.label, _pair(e)): extra for e in run.extra}
    own |= {(e.label, _pair(e)): 1.0 for e in run.examples}
    totals = defaultdict[str, float](float)
    for (label, _), weight in own.items():
        totals[label] += weight / (
            6 if label == UNKNOWN else 0.5 if FAMILIES.get(label) == "percussion" else 1
        )
    return {pair: weight / totals[label] for (label, pair), weight in own.items()}


def _window(rng: Random, samples: Samples) -> Tensor:
    """At unit level, and sometimes cut short. A single note begins somewhere in it."""
    tries = [sped(rng, samples, WINDOW, 1.5)[0]]
    while len(tries) < 4 and tries[-1].abs().max() < 0.1:
        tries.append(sped(rng, samples, WINDOW, 1.5)[0])
    window = tries[-1]
    if len(samples) <= WINDOW:
        window = pad(window, (lead := rng.randint(0, 3000), -lead))
    if rng.random() < 0.15:
        end = max(int(window.abs().argmax()) + 3000, rng.randint(6000, WINDOW))
        window = window * ((end - torch.arange(WINDOW)) / 400).clamp(0, 1)
    return window / (window.std() + 1e-9)


def _varied(short: Tensor, long: Tensor) -> tuple[Tensor, Tensor]:
    """Through another microphone, over noise, and with the holes that a separator leaves."""
    count, like = len(long), long[:1, :1, :1]

    def chance(share: float) -> Tensor:
        return torch.rand_like(like.expand(count, 1, 1)) < share

    def curve(frames: int, knots: int) -> Tensor:
        """Random, and smooth over time and over the square root of the frequency."""
        points = torch.randn_like(like.expand(count, frames, knots))[:, None]
        return interpolate(points, (min(frames**2, 20), 128), mode="bilinear")[:, 0][..., places]

    places = (torch.arange(256, device=long.device) / 256).sqrt().mul(128).long()
    hertz = torch.linspace(0, RATE / 2, 256, device=long.device)
    top = 2 ** (11.7 + 1.3 * torch.rand_like(like.expand(count, 1, 1)))
    gains = (0.3 * curve(1, 8) + 0.25 * curve(1, 40)).exp() / (
        1 + chance(0.15) * (hertz / top) ** 16
    )
    gains = gains * (1 - chance(0.3) * (4 * curve(8, 48) - 4).sigmoid())
    floor = chance(0.4) * (1.3 * torch.randn_like(top) - 5).exp() * (100 / (hertz + 100)) ** 0.7
    varied = []
    for x in (short, long):
        scale, noise = (interpolate(own[:, None], x.shape[1:])[:, 0] for own in (gains, floor))
        noise = noise * torch.rand_like(x[:1]) * math.sqrt(256 / x.shape[-1])
        varied.append(torch.maximum(x * scale, noise / 4))
    return varied[0], varied[1]


def _scored(network: Committee, unseen: Sequence[tuple[Example, Solo]]) -> dict[str, Any]:
    """Calibrate `network`, and score each member on what it left out."""
    if not unseen:
        return {}

    def hear(solo: Solo) -> Any:
        mono = torch.from_numpy(solo.samples[: 10 * RATE] / 32767).float()
        return network.logits(mono)[solo.members.index(False)].numpy()

    logits = torch.stack(
        [*map(torch.tensor, in_parallel(hear, [own for _, own in unseen], "Scoring"))]
    )
    labels, sizes = (
        torch.tensor([own.label for _, own in unseen]),
        Counter(_pair(e) for e, _ in unseen),
    )
    weights = torch.tensor([1 / sizes[_pair(e)] for e, _ in unseen])
    calibrate(network, logits, labels, weights)
    return left_out_scores(network.calibrated(logits), labels, weights, network.classes)
