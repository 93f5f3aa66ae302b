"""Train an `MLPEnsemble`, and calibrate it on the collections that its members left out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.errors import InputError, check_count, check_number
from torchsep.features.harmonics import RATE
from torchsep.features.timbre.frames import HarmonicFrames
from torchsep.labels.families import FAMILIES, PERCUSSION, UNKNOWN
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.ensemble import SUMMARY, MLPEnsemble, describe
from torchsep.networks.classification.maps import LevelMaps
from torchsep.networks.classification.windows import WINDOW
from torchsep.training import augment
from torchsep.training.augment import MICROPHONE, ROOM, Codec, Compose, OnRows
from torchsep.training.classification.calibration import calibrate, left_out_scores
from torchsep.training.classification.naming import MAP_RATE, MapNaming, Naming, stored
from torchsep.training.examples import Example
from torchsep.training.excerpts import Excerpts, Pool, Samples, packed, prepared, read_at, stretch
from torchsep.training.recipe import Recipe, Run, Trained, in_parallel
from torchsep.training.system import Data, Rows

_AT_ONCE = 16, 256  # windows, on a CPU and on a GPU
_MAPS_AT_ONCE = 64
_DESIGN: dict[str, Any] = {"strangeness": 6, "patches": True, "map_vote": 0.45}
_RECORDING = Compose(OnRows(0, 0.5, MICROPHONE), OnRows(7 / 16, 10 / 16, Codec()))
_ODDS = (0.35, 0.25), (0.1, 0.55)  # of leakage and of another room, for a phrase and for a note


@dataclass(frozen=True)
class Solo:
    """Mono samples, the index of their class and their pair, and which members may learn."""

    samples: Samples
    label: int
    pair: int
    members: tuple[bool, ...]

    def __len__(self) -> int:
        return 1


@dataclass(frozen=True)
class EnsembleRecipe(Recipe):
    """Each of `members` leaves out whole collections of the data, as long as each class keeps one.

    `windows` are drawn once and learned from for `epochs`. Classes are drawn equally often,
    percussion at half that, and ``unknown`` as often as six. A collection in ``extra`` is never
    left out, and counts for ``extra_weight`` of one. With a `map_width`, each member also has a
    `MapNetwork`, which learns for `map_epochs` at `map_rate`.

    `start` is an ensemble of the same classes to go on from. It keeps its sizes, and its members
    go on leaving out what they did.
    """

    members: int
    width: int
    windows: int
    epochs: int
    batch_size: int
    map_width: int = 0
    map_epochs: int = 3
    map_rate: float = MAP_RATE
    start: str | None = None

    def train(self, run: Run) -> Trained:
        examples = [*run.examples, *run.extra]
        rate, network = check_number("map_rate", self.map_rate, 0), self._network(run)
        classes, left_out = [*network.classes], network.settings["left_out"]
        odds = _weights(run)
        pairs = [*odds]
        solos = [
            Solo(
                x,
                classes.index(e.label),
                pairs.index(_pair(e)),
                tuple(_pair(e) not in own for own in left_out),
            )
            for e, x in zip(examples, prepared(_read, examples), strict=True)
        ]
        drawn = Excerpts(_draw, Pool([(pairs[own.pair], own) for own in solos], odds), 0, run.seed)
        size = _AT_ONCE[not run.on_cpu]
        jobs = [(first, size) for first in range(0, check_count("windows", self.windows), size)]
        shaping = "ensemble 5", SUMMARY, bool(network.maps), run.solos, odds, left_out, run.seed
        then = partial(_described, HarmonicFrames(), LevelMaps() if network.maps else None)
        found = run.cached(partial(_drawn, drawn), jobs, shaping, "Listening", then=then)
        summaries, maps, *facts = map(torch.cat, zip(*found, strict=True))
        del found
        recorded = Counter(label for label, _ in {(e.label, e.collection) for e in run.examples})
        # What was recorded more often is also met more often, as cellos are beside basses.
        prior = torch.tensor([recorded[name] for name in classes]).log1p() / 2
        if self.start:
            network.favour(-prior)
        else:
            network.mean, network.deviation = summaries.mean(0), summaries.std(0) + 0.01
        rows = Rows(network.standardised(summaries), *facts)

        network.maps.requires_grad_(False)  # DDP would wait for their gradients
        system = Naming(network, run.optimizer, _offsets(rows, len(pairs), classes))
        balanced = _balanced(rows)
        data = Data(balanced, None, check_count("batch_size", self.batch_size))
        curves = {"final": run.fit(system, data, self.epochs, "final")}
        inputs, labels, _, members = rows.tensors
        for index, member in enumerate(network.maps):
            own, title = members[:, index], f"maps {index + 1}"
            weights = normalize(balanced.tensors[-1][own, index], 1, 0) * own.sum()
            data = Data(Rows(maps[own], labels[own], weights), None, _MAPS_AT_ONCE)
            member.requires_grad_().to(memory_format=torch.channels_last)
            naming = MapNaming(member, network.classes, rate)
            curves[title] = run.fit(naming, data, self.map_epochs, title)
        network.cpu().eval().centre(inputs, labels, members)
        network.favour(prior)
        unseen = [s for s in solos if not all(s.members) and recorded[classes[s.label]] > 1]
        return Trained(network, _scored(network, unseen), curves)

    def _network(self, run: Run) -> MLPEnsemble:
        if len(classes := sorted({e.label for e in (*run.examples, *run.extra)})) < 2:
            raise InputError(f"{run.examples[0].path.parent}: only one instrument; add another")
        if not self.start:
            left_out = _left_out(run, check_count("members", self.members, 2, 10))
            return MLPEnsemble(
                classes, width=self.width, left_out=left_out, map_width=self.map_width, **_DESIGN
            )
        network = load(self.start, MLPEnsemble)
        if odd := sorted({*classes} ^ {*network.classes}):
            raise InputError(
                f"{self.start} and the data differ in their classes, such as {', '.join(odd[:3])}; "
                "give recordings of all its classes and no others, or use model=finetune"
            )
        return network.train().requires_grad_()


def _draw(rng: Random, pick: Callable[[], Solo]) -> list[Tensor]:
    """Two takes, how much the second leaks, whether they move to a room, and what is known."""
    own, other = pick(), pick()
    leaking, moved = _ODDS[len(own.samples) <= WINDOW]
    leaks = rng.random() < leaking and (all(other.members) or other.members == own.members)
    takes = map(torch.stack, zip(_take(rng, own.samples), _take(rng, other.samples), strict=True))
    facts = (
        leaks * 10 ** rng.uniform(-1.5, -0.5),
        rng.random() < moved,
        own.label,
        own.pair,
        own.members,
    )
    return [*takes, *map(torch.tensor, facts)]


def _drawn(drawn: Excerpts[Solo], job: tuple[int, int]) -> list[Any]:
    """A seed, and the rows of `_draw` from a first on."""
    first, count = job
    rows = drawn.__getitems__([*range(first, first + count)])
    return [(1_000_003 * drawn.seed + first) % 2**32, *(x.numpy() for x in rows)]


def _described(
    features: HarmonicFrames, levels: LevelMaps | None, device: torch.device, drawn: list[Any]
) -> list[Any]:
    """The summaries and the maps of some windows, and what is known of them, as arrays."""
    seed, samples, speeds, ends, leaks, moved, *facts = drawn
    *takes, gains = (torch.tensor(own).to(device) for own in (samples, speeds, ends, leaks))
    windows, generator = (
        _windows(*(x[:, 0] for x in takes)),
        torch.Generator(device).manual_seed(seed),
    )
    if rows := leaks.nonzero()[0].tolist():
        windows[rows] += gains[rows, None] * _windows(*(x[rows, 1] for x in takes))
    if rows := moved.nonzero()[0].tolist():
        windows[rows] = ROOM(windows[rows], RATE, generator)
    windows = _RECORDING(windows, RATE, generator)
    maps = stored(levels.to(device)(windows)) if levels else windows[:, :0]
    return [*(x.numpy(force=True) for x in (describe(features.to(device), windows), maps)), *facts]


def _offsets(rows: Rows, count: int, classes: list[str]) -> Tensor:
    """See `Naming`. Those of ``unknown``, and those that a member leaves out, are zero."""
    inputs, labels, pairs, members = rows.tensors
    offsets = inputs.new_zeros(members.shape[1], count, inputs.shape[1])
    for own, allowed in zip(offsets, members.T, strict=True):
        for label in (index for index, name in enumerate(classes) if name != UNKNOWN):
            x, pair = (each[allowed & (labels == label)] for each in (inputs, pairs))
            own.index_add_(0, pair, (x - x.mean(0)) / pair.bincount()[pair, None])
    return offsets


def _balanced(rows: Rows) -> Rows:
    """What a member keeps of a class makes up for what it leaves out."""
    inputs, labels, pairs, members = rows.tensors
    counts = labels.bincount()
    kept = torch.stack([labels[own].bincount(minlength=len(counts)) for own in members.T], 1)
    return Rows(inputs, labels, pairs, members * (counts[:, None] / kept.clamp_min(1))[labels])


def _read(example: Example) -> Samples:
    if not (waveform := read_at(example.path, RATE)[0]).any():
        raise InputError(f"{example.path}: it is silent; remove it")
    return packed(waveform)


def _pair(example: Example) -> str:
    return f"{example.label}/{example.collection}"


def _left_out(run: Run, count: int) -> list[list[str]]:
    """The pairs that each member leaves out.

    Were a part of a collection kept, its room and player would point to the wrong classes.
    """
    classes: dict[str, set[str]] = defaultdict(set)
    for example in run.examples:
        classes[example.collection].add(example.label)
    others = Counter(label for own in classes.values() for label in own)
    others.update({example.label for example in run.extra})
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
            6 if label == UNKNOWN else 0.5 if FAMILIES.get(label) == PERCUSSION else 1
        )
    return {pair: weight / totals[label] for (label, pair), weight in own.items()}


def _take(rng: Random, samples: Samples) -> list[Tensor]:
    """A stretch that sounds, its speed, and where it is cut short. A note may begin late."""
    for _ in range(8):
        own, _, speed = stretch(rng, samples, WINDOW, 1.5)
        if (levels := abs(own.numpy()[: round(WINDOW * speed)])).max() >= 0.1:
            break
    lead = rng.randint(0, rng.choice([3000, 3000, 14000])) if len(samples) <= WINDOW else 0
    end = max((int(levels.argmax()) + lead) / speed + 3000, rng.randint(6000, WINDOW))
    end = end if rng.random() < 0.15 else 2 * WINDOW
    return [pad(own, (lead, -lead)), torch.tensor(speed), torch.tensor(float(end))]


def _windows(samples: Tensor, speeds: Tensor, ends: Tensor) -> Tensor:
    """The takes as they sound, at unit level."""
    fades = ((ends[:, None] - torch.arange(WINDOW, device=ends.device)) / 400).clamp(0, 1)
    return normalize(augment.speed(samples, speeds, WINDOW) * fades) * WINDOW**0.5


def _scored(network: MLPEnsemble, unseen: Sequence[Solo]) -> dict[str, Any]:
    """Calibrate `network`, and score each member on what it left out."""
    if not unseen:
        return {}
    heard = in_parallel(partial(_logits, network), unseen, "Scoring")
    logits = torch.stack([*map(torch.tensor, heard)])
    labels, pairs = torch.tensor([(own.label, own.pair) for own in unseen]).T
    weights = 1 / pairs.bincount()[pairs]
    calibrate(network, logits, labels, weights)
    return left_out_scores(network.calibrated(logits), labels, weights, network.classes)


def _logits(network: MLPEnsemble, solo: Solo) -> Any:
    mono = torch.from_numpy(solo.samples / 32767).float()
    return network.logits(mono)[solo.members.index(False)].numpy()
