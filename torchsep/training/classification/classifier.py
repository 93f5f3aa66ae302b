"""Train a classifier, and score it on examples it has not seen."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot

from torchsep.audio.files.reading import read
from torchsep.errors import InputError, SettingError, check_choice, check_count, check_number
from torchsep.networks.classification.classifiers import Classifier
from torchsep.networks.hosts import OwnClassifier, own_network
from torchsep.training.augment import rerecord
from torchsep.training.classification.splits import balanced_folds, check_classes, split_keys
from torchsep.training.examples import Example, read_examples
from torchsep.training.optimizers.levenberg_marquardt import LevenbergMarquardt
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.system import Batch, Data, Rows, System

_MOST_SECONDS = 120  # of one file
_MOST_WINDOWS = 64


@dataclass(frozen=True)
class Described:
    """An example's windows: first as recorded, then for each of its random variants.

    `weight` is that of its collection.
    """

    example: Example
    key: str
    weight: float
    windows: Sequence[Tensor]


class Classification(System):
    """Batches are windows, their classes and their weights."""

    network: Classifier

    def __init__(
        self, network: Classifier, optimizer: Callable[..., Any], *, loss: str, keep_best: bool
    ) -> None:
        super().__init__(network, optimizer, keep_best=keep_best)
        self.loss = loss
        self.second_order = isinstance(optimizer(network.parameters()), LevenbergMarquardt)

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        values, labels, weights = batch
        values = self.network.vary(values) if self.training else values
        logits = self.network(values)
        if self.loss == "cross_entropy":
            losses = cross_entropy(logits, labels, reduction="none", label_smoothing=0.05)
        else:
            targets = one_hot(labels, logits.shape[-1]).to(logits)
            losses = (self.network.outputs(logits) - targets).square().sum(-1)
            if self.training and isinstance(
                optimizer := self.trainer.optimizers[0], LevenbergMarquardt
            ):
                optimizer.observe(self._residual, values, targets, weights)
        return {
            "loss": (losses * weights).mean(),
            "accuracy": (logits.argmax(-1) == labels).float().mean(),
        }

    def _residual(
        self, weights: list[Tensor], values: Tensor, target: Tensor, weight: Tensor
    ) -> Tensor:
        named = dict(zip(dict(self.network.named_parameters()), weights, strict=True))
        logits = torch.func.functional_call(self.network, named, values)
        return (self.network.outputs(logits) - target) * weight.sqrt()


@dataclass(frozen=True)
class ClassifierRecipe(Recipe):
    """Score the network on each fold, then train it on everything.

    Attributes:
        network: Makes the classifier from the classes.
        epochs: Passes over the training windows.
        batch_size: Windows in a step. None is all of them.
        loss: ``"cross_entropy"`` or ``"squared_error"``.
        validation: The share of the training part that picks the best epoch. 0 keeps the last.
        variants: Copies of each file with another tuning, room, noise, bandwidth and codec.
    """

    network: Callable[..., Any]
    epochs: int
    batch_size: int | None
    loss: str
    validation: float
    variants: int

    def build(self, classes: Sequence[str]) -> Classifier:
        """A new network."""
        if not isinstance(self.network, partial) or self.network.func is own_network:
            raise SettingError("your own network goes with model=classifier")
        network: Classifier = self.network(classes)
        return network

    def train(self, run: Run) -> Trained:
        check_choice("loss", self.loss, ("cross_entropy", "squared_error"))
        check_number("validation", self.validation, 0, 0.5)
        count, labels = (
            check_count("folds", run.settings["folds"], 0, 100),
            [e.label for e in run.examples],
        )
        everything = [*run.examples, *run.extra]
        for _ in read_examples(everything):
            pass
        by, keys = split_keys(
            run.examples, [run.digests[e.path] for e in run.examples], run.settings["split"]
        )
        if by == "collection":
            check_classes(run.examples, keys, 1, by)
            folds = [
                [i for i, key in enumerate(keys) if key == own] for own in dict.fromkeys(keys)
            ] * bool(count)
        else:
            check_classes(run.examples, keys, max(count, 2 if count else 1), by)
            folds = balanced_folds(labels, keys, count if count > 1 else 5, run.seed)[:count]

        classes = sorted({example.label for example in everything})
        keys += [run.digests[example.path] for example in run.extra]
        lesser = check_number("extra_weight", run.settings["extra_weight"], 1e-3)
        weights = [1.0] * len(run.examples) + [lesser] * len(run.extra)
        windows = self._describe(everything, classes, run)
        described = [
            Described(*own) for own in zip(everything, keys, weights, windows, strict=True)
        ]
        curves, scores = {}, []
        for number, fold in enumerate(folds, 1):
            training = [own for index, own in enumerate(described) if index not in set(fold)]
            # A class that only the left-out collection has cannot have been learned.
            known = {own.example.label for own in training}
            if test := [described[index] for index in fold if labels[index] in known]:
                model, curves[f"fold {number}"] = self._fit(
                    classes, training, test, run, f"fold {number}"
                )
                scores.append(
                    _score(model, test)
                    | ({"held_out": test[0].example.collection} if by == "collection" else {})
                )
        if folds and not scores:
            raise InputError(
                "no class has two collections, so none can be left out; use split=auto"
            )
        model, curves["final"] = self._fit(classes, described, [], run, "final")
        return Trained(
            model,
            {"classes": classes, "split": by, **_overall(scores, classes), "folds": scores},
            curves,
        )

    def _describe(
        self, examples: Sequence[Example], classes: list[str], run: Run
    ) -> list[list[Tensor]]:
        network, variants = self.build(classes), check_count("variants", self.variants, 0, 100)
        # Only these settings shape the features, so sweeps over the others share them.
        names = "harmonics", "frames", "power", "sample_rate", "seconds"
        shaping = {name: network.settings.get(name) for name in names}
        kind = [type(network.features).__name__, shaping, variants, "batched"]
        paths = {run.digests[example.path]: example.path for example in examples}
        jobs = [(run.digests[e.path], run.seed if variants else 0) for e in examples]
        then = partial(_windows, network.features, variants)
        return run.cached(partial(_read, paths), jobs, kind, "Computing features", then=then)

    def _fit(
        self,
        classes: list[str],
        training: list[Described],
        test: list[Described],
        run: Run,
        title: str,
    ) -> tuple[Classifier, dict[str, list[float]]]:

        watched = test  # only plotted
        if share := self.validation or (0.2 if run.settings["patience"] else 0):
            training, watched = _set_aside(training, share, run.seed)
        torch.manual_seed(run.seed)
        network = self.build(classes)
        rows = _rows(training, classes, slice(None))
        network.fit_scaling(rows[0][:: 1 + len(rows[0]) // 20_000])
        system = Classification(
            network, run.optimizer, loss=self.loss, keep_best=bool(self.validation)
        )
        if system.second_order and (
            self.loss != "squared_error" or run.settings["trainer"].get("strategy")
        ):
            raise SettingError("levenberg_marquardt needs model.loss=squared_error and one device")
        held_out = Rows(*_rows(watched, classes, slice(1))) if watched else None
        return network, run.fit(
            system, Data(Rows(*rows), held_out, self.batch_size), self.epochs, title
        )


@dataclass(frozen=True)
class OwnRecipe(ClassifierRecipe):
    """For a user's own `network`, which takes no classes; see `OwnClassifier`."""

    sample_rate: int
    seconds: float

    def build(self, classes: Sequence[str]) -> Classifier:
        if self.network is None:
            raise SettingError("name your network, as '+model.network={_target_:mine.Net}'")
        host = OwnClassifier(classes, sample_rate=self.sample_rate, seconds=self.seconds)
        return host.holding(self.network())


def _read(paths: dict[str, Path], job: tuple[str, int]) -> list[Any]:
    """The file with this digest, its rate, and a seed for its variants."""
    audio = read(paths[job[0]])
    waveform = audio.waveform[:, : _MOST_SECONDS * audio.sample_rate]
    return [waveform.numpy(), audio.sample_rate, str(job)]


def _windows(
    features: nn.Module, variants: int, device: torch.device, file: list[Any]
) -> list[Any]:
    """Those of the file and of each of its `variants`, which are all one batch."""
    samples, rate, seed = file
    x = torch.from_numpy(samples).to(device)[None]
    if variants:
        x = torch.cat([x, rerecord(x.expand(variants, -1, -1), rate, Random(seed))])
    found = features.to(device)(x, rate)
    each = zip(found.values.cpu(), found.valid.cpu(), strict=True)
    valid = [values[keep] for values, keep in each]
    return [own[:: 1 + (len(own) - 1) // _MOST_WINDOWS].numpy() for own in valid]


def _set_aside(
    training: list[Described], share: float, seed: int
) -> tuple[list[Described], list[Described]]:
    labels = [own.example.label for own in training]
    aside = set(balanced_folds(labels, [own.key for own in training], round(1 / share), seed)[-1])
    if {label for index, label in enumerate(labels) if index not in aside} != set(labels):
        return training, []
    return [own for i, own in enumerate(training) if i not in aside], [
        training[i] for i in sorted(aside)
    ]


def _rows(described: Sequence[Described], classes: list[str], versions: slice) -> list[Tensor]:
    """Windows, labels and weights. Classes weigh alike, and so do the files of a collection."""
    files = Counter((own.example.label, own.example.collection, own.weight) for own in described)
    totals = {name: sum(weight for label, _, weight in files if label == name) for name in classes}
    values, labels, weights = [], [], []
    for own in described:
        windows, label = torch.cat(list(own.windows[versions])), own.example.label
        share = own.weight / totals[label] / files[label, own.example.collection, own.weight]
        values.append(windows)
        labels += [classes.index(label)] * len(windows)
        weights += [share / len(windows)] * len(windows)
    return [torch.cat(values), torch.tensor(labels), torch.tensor(weights) / fmean(weights)]


@torch.no_grad()
def _score(model: Classifier, test: Sequence[Described]) -> dict[str, Any]:
    confusion = torch.zeros(len(model.classes), len(model.classes), dtype=torch.long)
    hits = []
    for own in test:
        probabilities, label = (
            model(own.windows[0]).softmax(-1),
            model.classes.index(own.example.label),
        )
        confusion[label, probabilities.mean(0).argmax()] += 1
        hits += (probabilities.argmax(-1) == label).tolist()
    return _figures(confusion, model.classes) | {
        "windows": len(hits),
        "frame_accuracy": fmean(hits),
    }


def _overall(folds: list[dict[str, Any]], classes: list[str]) -> dict[str, Any]:
    if not folds:
        return {"accuracy": None}
    frames = fmean((fold["frame_accuracy"] for fold in folds), [fold["windows"] for fold in folds])
    return _figures(torch.tensor([fold["confusion"] for fold in folds]).sum(0), classes) | {
        "frame_accuracy": frames
    }


def _figures(confusion: Tensor, classes: Sequence[str]) -> dict[str, Any]:
    """A row of `confusion` is a true class."""
    rows = zip(classes, confusion.diagonal().tolist(), confusion.sum(1).tolist(), strict=True)
    return {
        "accuracy": int(confusion.trace()) / int(confusion.sum()),
        "files": int(confusion.sum()),
        "recall": {name: right / total for name, right, total in rows if total},
        "confusion": confusion.tolist(),
    }
