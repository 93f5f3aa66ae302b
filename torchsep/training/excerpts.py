"""What the networks share that learn from random excerpts of whole recordings."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from pathlib import Path
from random import Random
from typing import Any, Generic, Self, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.audio.files.reading import Audio, read
from torchsep.audio.files.tracks import audio_files, folders
from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.errors import InputError, SettingError, check_count, check_number
from torchsep.labels.files import label_file
from torchsep.networks.checkpoint import Host, Model, load
from torchsep.training.examples import Example, refuse
from torchsep.training.recipe import Recipe, Run, Trained, in_parallel
from torchsep.training.system import RATE, Data, System, best_epoch

T = TypeVar("T", bound=Sized)
E = TypeVar("E")
P = TypeVar("P")
M = TypeVar("M", bound=Model)
Samples = NDArray[np.int16]
Draw = Callable[[Random, Callable[[], T]], list[Tensor]]


class Pool(Generic[T]):
    """Picks among `recordings`, which come with their collection.

    Each collection is drawn from equally often, so a few real recordings count beside many rendered
    ones; within it, each second is. `odds` may give its folder's name a weight.
    """

    def __init__(
        self, recordings: Sequence[tuple[str, T]], odds: Mapping[str, float] | None = None
    ) -> None:
        self.recordings, totals = [own for _, own in recordings], Counter[str]()
        for collection, own in recordings:
            totals[collection] += len(own)
        weights = {name: (odds or {}).get(Path(name).name, 1) for name in totals}
        shares = (len(own) / totals[name] * weights[name] for name, own in recordings)
        self.weights = list(accumulate(shares))

    def pick(self, rng: Random) -> T:
        return rng.choices(self.recordings, cum_weights=self.weights)[0]


@dataclass
class Excerpts(Generic[T]):
    """A dataset of `count` rows that `draw` makes of the `pool`, anew in each epoch."""

    draw: Draw[T]
    pool: Pool[T]
    count: int
    seed: int
    epoch: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitems__(self, indices: list[int]) -> list[Tensor]:
        return [torch.stack(column) for column in zip(*map(self._row, indices), strict=True)]

    def _row(self, index: int) -> list[Tensor]:
        rng = Random(f"{self.seed} {self.epoch} {index}")
        return self.draw(rng, partial(self.pool.pick, rng))


@dataclass(frozen=True)
class RecordingsRecipe(Recipe, Generic[T]):
    """Learns from excerpts of recordings, each of which it knows as a T.

    Attributes:
        width: The network's channels.
        start: A checkpoint to go on from, in place of random weights of that width.
        epochs: How many times to draw `excerpts` new excerpts of `seconds`.
        batch_size: Excerpts in a step.
        validation: The share of the recordings that is held out, for a loss to watch.
        odds: How often each data folder is drawn from, by its name. The default is 1.
    """

    width: int
    start: str | None
    epochs: int
    excerpts: int
    seconds: float
    batch_size: int
    validation: float
    odds: dict[str, float] = field(default_factory=dict, kw_only=True)

    @abstractmethod
    def recordings(self, examples: Sequence[Example], run: Run) -> list[T]:
        """Read the examples."""

    @abstractmethod
    def dataset(self, recordings: Sequence[tuple[str, T]], count: int, run: Run) -> Any:
        """`count` excerpts of these recordings, which come with their collection."""

    def plain(self) -> Self:
        """The recipe for held-out excerpts."""
        return self

    def fit(self, system: System, network: Model, run: Run) -> Trained:
        """Train the `network` of `system`."""
        check_number("seconds", self.seconds, 0.5, 30)
        size = check_count("batch_size", self.batch_size)
        count = check_count("excerpts", self.excerpts)
        held = int(check_number("validation", self.validation, 0, 0.5) * len(run.examples))
        held = max(held, bool(run.settings["patience"]) and len(run.examples) > 1)
        examples = [*Random(run.seed).sample(list(run.examples), len(run.examples)), *run.extra]
        if unknown := set(self.odds) - {Path(example.collection).name for example in examples}:
            raise SettingError(f"odds names {min(unknown)}, which is none of the data's folders")
        for weight in self.odds.values():
            check_number("odds", weight, 1e-6)
        found = self.recordings(examples, run)
        recordings = [(e.collection, own) for e, own in zip(examples, found, strict=True)]
        data = Data(
            self.dataset(recordings[held:], count, run),
            self.plain().dataset(recordings[:held], min(256, 4 * held), run),
            size,
            run.settings["workers"],
        )
        if not isinstance(network, Host):
            network.to(memory_format=torch.channels_last)  # type: ignore[call-overload, unused-ignore]
        history = run.fit(system, data, self.epochs, "final")
        kept = best_epoch(history) if system.patience else len(history["loss"])
        metrics = {"epoch": kept} | {
            name.replace("-", "_").replace(" ", "_"): own[:kept][-1]
            for name, own in history.items()
            if name != RATE
        }
        return Trained(network, {"recordings": len(recordings), **metrics}, {"final": history})


@dataclass(frozen=True)
class ExcerptRecipe(RecordingsRecipe[T]):
    """Holds each recording in memory. A subclass writes `prepare` and `draw`."""

    @abstractmethod
    def prepare(self, example: Example) -> T:
        """Read an example. Only arrays may leave a worker process, not tensors."""

    @abstractmethod
    def draw(self, rng: Random, pick: Callable[[], T]) -> list[Tensor]:
        """One row of a batch. `pick` gives a random recording."""

    def recordings(self, examples: Sequence[Example], run: Run) -> list[T]:
        return prepared(self.prepare, examples)

    def dataset(self, recordings: Sequence[tuple[str, T]], count: int, run: Run) -> Excerpts[T]:
        return Excerpts(self.draw, Pool(recordings, self.odds), count, run.seed)

    def fitted(self, system: Callable[[M, Any], System], kind: type[M], run: Run) -> Trained:
        """Train a network of this `kind` in `system`."""
        network = load(self.start, kind) if self.start else kind(width=self.width)
        return self.fit(system(network.train().requires_grad_(), run.optimizer), network, run)


def prepared(prepare: Callable[[E], P], examples: Sequence[E]) -> list[P]:
    """Each example, prepared on every core. One error names all that are at fault."""
    found = list(in_parallel(partial(_attempt, prepare), examples, "Reading"))
    refuse([str(own) for own in found if isinstance(own, InputError)])
    return [own for own in found if not isinstance(own, InputError)]


def _attempt(prepare: Callable[[E], P], example: E) -> P | InputError:
    try:
        return prepare(example)
    except InputError as error:
        return error


def find_labelled(paths: Sequence[Path], out: Path, tag: str) -> list[Example]:
    """Each recording in `paths` with its label file, such as ``<name>.<tag>.csv``, beside it.

    In a folder with a ``mixture`` and labels for it, the other recordings are its stems.
    """
    found: dict[Path, Example] = {}
    for root in paths:
        if not root.exists():
            raise SettingError(f"{root}: no such file or folder")
        groups = [audio_files(f) for f in folders(root, skip=out)] if root.is_dir() else [[root]]
        if not any(groups):
            raise InputError(f"{root}: no audio files in this folder; check the path")
        for group in groups:
            labels = {path: label_file(path.parent, path.stem, tag) for path in group}
            mixtures = [path for path in group if path.stem.lower() == "mixture" and labels[path]]
            for path in mixtures or group:
                if (own := labels[path]) is None:
                    raise InputError(f"{path}: no labels; put {path.stem}.{tag}.csv beside it")
                found[path.absolute()] = Example(path, tag, str(root), companions=(own,))
    return list(found.values())


def read_at(path: Path, rate: int, channels: int = 1) -> Tensor:
    """``(channel, time)`` at `rate` and a peak of one. More than `channels` are averaged."""
    return at_rate(read(path), rate, channels)


def at_rate(audio: Audio, rate: int, channels: int) -> Tensor:
    """As `read_at`, for audio that has been read."""
    waveform = audio.waveform if len(audio.waveform) <= channels else downmix(audio.waveform)
    waveform = resample(waveform, audio.sample_rate, rate)
    return waveform / (waveform.abs().max() + 1e-20)


def packed(waveform: Tensor) -> Samples:
    """In half the memory."""
    return (waveform * 32767).round().short().numpy()


def cut(samples: Samples, start: int, length: int) -> Tensor:
    """A stretch of `packed` samples as floats, with silence past their end."""
    own = torch.from_numpy(samples[..., start : start + length] * np.float32(1 / 32767))
    return torch.nn.functional.pad(own, (0, length - own.shape[-1]))


def span(length: int, semitones: float) -> int:
    """The samples that last for `length`, even if they are played that much faster."""
    return math.ceil(length * 2 ** (semitones / 12))


def stretch(
    rng: Random, samples: Samples, length: int, semitones: float
) -> tuple[Tensor, int, float]:
    """A `span` from anywhere in `samples`; its start; and a speed within `semitones` for it."""
    ratio = 2 ** (rng.uniform(-semitones, semitones) / 12)
    start = rng.randint(0, max(0, samples.shape[-1] - round(length * ratio)))
    return cut(samples, start, span(length, semitones)), start, ratio
