"""What a command does to each input. The runner decides where, when and how many at once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch

from torchsep.audio.reading import Audio, read
from torchsep.batch.plan import Item
from torchsep.batch.results import Result

T = TypeVar("T")


@dataclass(frozen=True)
class Clip:
    """An input, decoded."""

    item: Item
    audio: Audio


class Job(ABC, Generic[T]):
    """Reads an input, computes a value of type T from it, and writes that.

    A job is built from plain values, so any process on any machine can build the same one.
    Building it checks the settings.
    """

    #: The command's name, and the word on its progress bar.
    command: str
    activity: str

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        self.settings, self.out, self.device = settings, out, device

    def result(self, item: Item) -> Result:
        """Where the item's files go: by default in `out`, with a hidden record beside them."""
        record = f".{item.name.name}.{self.command}.json"
        return Result(self.out / item.name.parent, self.settings, item.files, record=record)

    def load(self, item: Item) -> Clip:
        return Clip(item, read(item.path))

    @abstractmethod
    def compute(self, clips: Sequence[Clip]) -> list[T]:
        """A value for each clip. The clips have one sample rate and one channel count."""

    @abstractmethod
    def write(self, clip: Clip, value: T, result: Result) -> dict[str, Any]:
        """Write the files to `Result.path`, and return what to add to their record."""
