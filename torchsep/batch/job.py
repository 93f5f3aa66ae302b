"""What a command does to each input. The runner decides where, when and how many at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Audio, Layout, with_track
from torchsep.audio.files.streams import Recording, read_start
from torchsep.batch.inputs import Input
from torchsep.batch.plan import Item
from torchsep.batch.results import Result
from torchsep.errors import check_number

T = TypeVar("T")
M = TypeVar("M", bound=nn.Module)

_USUAL = 2 * 64000  # samples of a second, in all channels
_LEAST = 48000  # hertz; lower rates save little, since the costly steps work below 8 kHz

#: Told what share of a long input is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Clip:
    """An input, decoded. If it is not `whole`, `audio` is only the start of a long recording.

    `path` names the audio track that it was read from.
    """

    item: Item
    path: Path
    audio: Audio
    whole: bool = True
    #: What to add to its record, such as the ``duration`` of a long one once that is known.
    facts: dict[str, Any] = field(default_factory=dict)


def padded(clips: Sequence[Clip]) -> tuple[Tensor, tuple[int, ...] | None]:
    """The clips as one batch ``(batch, channel, time)``, and their lengths if they differ."""
    lengths = tuple(clip.audio.layout.length for clip in clips)
    waveform = pad_sequence([clip.audio.waveform.T for clip in clips], True).mT.contiguous()
    return waveform, lengths if len(set(lengths)) > 1 else None


class Job(ABC, Generic[T]):
    """Reads an input, computes a value of type T from it, and writes that.

    A job is built from plain values, so any process on any machine can build the same one.
    Building it checks the settings.
    """

    #: The command's name, and the word on its progress bar.
    command: str
    activity: str
    #: Further settings that ask for files, and the patterns of those.
    optional: ClassVar[dict[str, str]] = {}
    #: Whether an input takes so much memory that, by default, a CPU does only one at a time.
    large = False

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        self.settings, self.out, self.device = settings, out, device
        self.checkpoints: list[Input] = []
        #: The device memory that a sample of one channel takes, roughly, in bytes.
        self.footprint = 300
        #: How much longer than the shortest of a batch a clip may be. None keeps clips apart.
        self.slack: float | None = None

    def adopt(self, module: M) -> M:
        """Put `module` on the device, and count the files of its models among the inputs."""
        paths = dict.fromkeys(getattr(own, "path", None) for own in module.modules())
        new = [own for own in paths if own not in [known.path for known in self.checkpoints]]
        self.checkpoints += [Input.of(path) for path in new if isinstance(path, Path)]
        return module.to(self.device)

    @classmethod
    def output(cls, out: Path, item: Item) -> Path:
        """The item's main file or folder."""
        return out / item.name

    def written(self, layout: Layout) -> int:
        """About how many bytes a recording's files take."""
        return 2000 + 200 * layout.length // layout.sample_rate

    def result(self, item: Item) -> Result:
        """Where the item's files go: by default in `out`, with a hidden record beside them."""
        return Result(
            self.out / item.name.parent,
            self.settings,
            [*item.files, *self.checkpoints],
            record=f".{item.name.name}.{self.command}.json",
            extras=self.extras(),
            root=self.out,
        )

    def extras(self) -> list[str]:
        """Patterns for the optional files that the settings ask for."""
        optional = {"plot": "*.png", "report": "*.html", **self.optional}
        return [pattern for key, pattern in optional.items() if self.settings.get(key)]

    def load(self, item: Item) -> Clip:
        number = self.settings["audio_track"]
        path = with_track(item.path, item.audio_track if number is None else number)
        seconds = self.long("seconds")
        return Clip(item, path, *read_start(path, lambda own: max(4, self.scale(own) * seconds)))

    def recording(
        self, clip: Clip, sampler: ExcerptSampler | None = None, beside: Iterable[Path] = ()
    ) -> Recording:
        """All of a long clip."""
        recording = Recording([clip.path, *beside], sampler)
        clip.facts["duration"] = recording.layout.length / recording.layout.sample_rate
        return recording

    def scale(self, layout: Layout) -> float:
        """By how much the durations of `long` shrink, so that many channels take no more memory."""
        return min(1, _USUAL / (layout.channels * max(layout.sample_rate, _LEAST)))

    def kind(self, clip: Clip) -> object:
        """Equal for clips that may share a batch, if their rates and channels are too."""
        return None

    def long(self, key: str) -> float:
        """A duration among the settings for long recordings."""
        return check_number(f"long.{key}", self.settings["long"][key], 4)

    @abstractmethod
    def compute(self, clips: Sequence[Clip]) -> list[T]:
        """A value for each whole clip. The clips have one sample rate and one channel count."""

    def compute_long(self, clip: Clip, progress: Progress) -> T:
        """The value for a long recording, in memory that does not grow with it.

        It may be lazy, and do its work as `write` consumes it.
        """
        return self.compute([clip])[0]

    @abstractmethod
    def write(self, clip: Clip, value: T, result: Result) -> dict[str, Any]:
        """Write the files to `Result.path`, and return what to add to their record."""
