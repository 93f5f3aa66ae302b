"""What a ``model`` config builds, and what it gets and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from torchsep import config, console, process
from torchsep.errors import check_count
from torchsep.kernels import dispatch
from torchsep.networks.checkpoint import Model
from torchsep.training.cache import Cache, fingerprint
from torchsep.training.examples import Example, find_examples
from torchsep.training.fitting import fit
from torchsep.training.system import Data, History, System

T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    """One ``torchsep train``.

    Attributes:
        examples: What to learn from and to score on.
        extra: What only to learn from.
        digests: The SHA-256 of each example's file.
        settings: The resolved config.
        workspace: A folder of its own, which outlives an interruption.
        device: Where to compute what is not trained by Lightning.
    """

    examples: Sequence[Example]
    extra: Sequence[Example]
    digests: Mapping[Path, str]
    settings: Mapping[str, Any]
    workspace: Path
    device: torch.device

    @property
    def seed(self) -> int:
        return check_count("seed", self.settings["seed"], 0)

    @property
    def solos(self) -> str:
        """A fingerprint of all that mixtures of the examples depend on."""
        examples = [*self.examples, *self.extra]
        return fingerprint([(self.digests[e.path], e.label, e.path.name) for e in examples])

    @property
    def on_cpu(self) -> bool:
        """Whether features are computed a few at a time on every core, not in large batches."""
        return dispatch.cached(torch.empty(0, device=self.device))

    def batches(self, name: str, count: int, size: int) -> list[tuple[str, int]]:
        """A seed and a size for each batch of `seeds`. A CPU takes one at a time."""
        seeds, size = self.seeds(name, count), 1 if self.on_cpu else size
        return [(seeds[first], min(size, count - first)) for first in range(0, count, size)]

    def seeds(self, name: str, count: int) -> list[str]:
        """A seed for each of the `count` random things that the setting `name` asks for."""
        return [f"{self.seed} {index}" for index in range(check_count(name, count))]

    def cached(
        self,
        function: Callable[[Any], list[Any]],
        jobs: Sequence[Any],
        shaping: object,
        title: str,
        *,
        then: Callable[[torch.device, list[Any]], list[Any]] | None = None,
    ) -> list[list[Tensor]]:
        """The result of each job, from the cache or else computed on every core.

        The jobs, and all else that is `shaping` the results, are plain values. `function` returns
        arrays, which leave a worker process without holding a file descriptor each.
        `then` makes the result of those on a device: in the workers on a CPU, and here on a GPU.
        """
        cache = Cache(self.settings["cache"])
        found = [cache.get(shaping, job) for job in jobs]
        missing = [index for index, result in enumerate(found) if result is None]
        if not missing:
            return found
        here = not self.on_cpu
        if then and not here:
            function = partial(_in_turn, function, partial(then, self.device))
        fresh = in_parallel(function, [jobs[index] for index in missing], title)
        if then and here:
            fresh = map(torch.no_grad()(partial(then, self.device)), fresh)
        for index, arrays in zip(missing, fresh, strict=True):
            found[index] = [torch.from_numpy(array.copy()) for array in arrays]
            cache.put(found[index], shaping, jobs[index])
        return found

    @property
    def optimizer(self) -> Callable[..., torch.optim.Optimizer]:
        make: Callable[..., torch.optim.Optimizer] = config.instantiate(self.settings["optimizer"])
        return make

    def fit(self, system: System, data: Data, epochs: int, title: str) -> History:
        """Train ``system.network``, or go on with the fit that had this `title`."""
        trainer = dict(self.settings["trainer"])
        if trainer["accelerator"] == "auto":
            index = self.device.index
            trainer |= {"accelerator": self.device.type, "devices": 1 if index is None else [index]}
        state = self.workspace / f"{title.replace(' ', '-')}.ckpt"
        settings, logs = {**self.settings, "trainer": trainer}, self.workspace.with_name("logs")
        epochs = check_count("epochs", epochs)
        return fit(system, data, settings, epochs=epochs, state=state, logs=logs, title=title)


@dataclass(frozen=True)
class Trained:
    """The model, the content of metrics.json, and the learning curves of each fit by its title."""

    model: Model
    metrics: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, History] = field(default_factory=dict)


class Recipe(ABC):
    """How to train one kind of model."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        """The examples in `paths`. By default they are recordings of single instruments."""
        return find_examples(paths, out)

    @abstractmethod
    def train(self, run: Run) -> Trained:
        """Train it. Torch's global generator is seeded, and restored afterwards."""


def in_parallel(function: Callable[[Any], T], jobs: Any, title: str) -> Iterator[T]:
    """``map(function, jobs)`` for a list, on every core, with a progress bar."""
    workers = torch.get_num_threads() if len(jobs) >= 64 and torch.get_num_threads() > 1 else 0
    loader: Iterable[T] = DataLoader(
        jobs, None, num_workers=workers, collate_fn=partial(_without_gradient, function)
    )
    with process.without_main():
        started = iter(loader)
    return console.track(started, len(jobs), title)


def _in_turn(first: Callable[[Any], Any], second: Callable[[Any], T], job: Any) -> T:
    return second(first(job))


def _without_gradient(function: Callable[[Any], T], job: Any) -> T:
    with torch.no_grad():
        return function(job)
