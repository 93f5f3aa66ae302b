"""Read audio files by their content, whatever they are called."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.arrays import MAX_CHANNELS
from torchsep.audio.files.containers import looks_like_audio, stretches
from torchsep.audio.files.decoding import decode, demuxed
from torchsep.audio.files.multiplexed import on_disk, track_number
from torchsep.audio.files.stretches import Window
from torchsep.errors import InputError, TorchsepWarning, check_count
from torchsep.urls import StoreError, as_path, is_url

#: What must be audio when a folder is searched. Other files are taken if they hold sound.
SUFFIXES = frozenset(
    f".{name}"
    for name in "wav wave w64 rf64 bwf aif aiff aifc flac ogg oga opus mp3 m4a aac caf".split()  # noqa: SIM905
)
#: Streams that begin with no sure sign of what they are.
_UNSIGNED = frozenset({".mov", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts", ".mp2", ".ac3", ".eac3"})
#: What is taken to hold sound where looking would cost a download.
VIDEOS = _UNSIGNED | {".mp4", ".m4v", ".mkv", ".mka", ".webm", ".avi", ".wma", ".wmv"}
RATES = (1000, 768_000)


@dataclass(frozen=True)
class Layout:
    """The size of a recording."""

    channels: int
    length: int
    sample_rate: int


@dataclass(frozen=True)
class Audio:
    """Float32 samples ``(channel, time)`` and their rate in hertz."""

    waveform: Tensor
    sample_rate: int

    @property
    def layout(self) -> Layout:
        return Layout(len(self.waveform), self.waveform.shape[-1], self.sample_rate)

    @property
    def seconds(self) -> float:
        return self.waveform.shape[-1] / self.sample_rate


def read(path: str | os.PathLike[str], *, audio_track: int | None = None) -> Audio:
    """Decode a whole file, with its own rate and channels.

    Of several audio tracks it takes the one that a player would, or `audio_track`, from 1.

    Raises:
        InputError: It is missing, empty, damaged, truncated, not audio, or holds NaN.
    """
    blocks = list(read_blocks(with_track(as_path(path), audio_track)))
    return Audio(torch.cat([block.waveform for block in blocks], -1), blocks[0].sample_rate)


def with_track(path: Path, number: object) -> Path:
    """The path that names this audio track of the file; see `multiplexed`."""
    if number is None:
        return path
    track = str(check_count("audio_track", number))
    return path / track if path.is_file() else path


def read_blocks(path: Path, *, warn: bool = True) -> Generator[Audio, None, None]:
    """Decode a file piece by piece. Some damage only shows, and raises, after the last piece."""

    def tell(text: str) -> None:
        if text and warn:
            warnings.warn(f"{path}: {text}", TorchsepWarning, stacklevel=1)

    try:
        with _seekable(on_disk(path)) as file:
            if not file.read(1):
                raise InputError("the file is empty; copy or export it again")
            layout = None
            for stretch in stretches(file):
                for samples, rate in decode(stretch, track_number(path), tell):
                    _check(samples, rate, layout := layout or (len(samples), rate))
                    yield Audio(torch.from_numpy(samples), rate)
                tell(stretch.warning)
            if layout is None:
                raise InputError("the file holds no samples; export it again")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    except StoreError:
        raise
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def count_tracks(path: Path) -> int:
    """How many audio tracks a file has. One that is cut short counts as having one."""
    if is_url(path):
        return int(path.suffix.lower() in VIDEOS)
    try:
        if not path.is_file():
            return 0
        with path.open("rb") as file:
            head, data = file.read(40), Window(file, 0, path.stat().st_size)
            if not looks_like_audio(head) and path.suffix.lower() not in _UNSIGNED:
                return 0
            stretches(file)
            with suppress(InputError), demuxed(data) as container:
                return len(container.streams.audio)
    except OSError:
        pass
    except InputError:
        return 1
    return 0


@contextmanager
def _seekable(path: Path) -> Iterator[BinaryIO]:
    """What comes through a pipe is kept in a temporary file."""
    with path.open("rb") as file:
        if file.seekable():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            yield copy


def _check(samples: NDArray[np.float32], rate: int, layout: tuple[int, int]) -> None:
    if (len(samples), rate) != layout:
        raise InputError("its rate or channels change midway; export it as one stream")
    if len(samples) > MAX_CHANNELS:
        raise InputError(f"{len(samples)} channels are more than {MAX_CHANNELS}; split the file")
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(f"{rate} Hz is outside {RATES[0]} to {RATES[1]} Hz; resample it")
    if not np.isfinite(samples).all():
        raise InputError("it holds NaN or infinite samples; repair or export it again")
