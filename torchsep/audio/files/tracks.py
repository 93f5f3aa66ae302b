"""Find audio in folders, and read tracks: a mixture with one file per source beside it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.audio.files.reading import SUFFIXES, Audio, Layout, holds_sound, read
from torchsep.errors import InputError

# Lossy codecs pad a recording by up to two frames of 1152 or 2048 samples.
_CODEC_PADDING = 4096


def visible_files(folder: Path) -> list[Path]:
    """The files directly in `folder`, without hidden ones such as macOS's ``._take.wav``."""
    return sorted(p for p in folder.iterdir() if not p.name.startswith(".") and not p.is_dir())


def audio_files(folder: Path) -> list[Path]:
    """The files with sound directly in `folder`, videos too."""
    return [p for p in visible_files(folder) if p.suffix.lower() in SUFFIXES or holds_sound(p)]


def folders(root: Path, *, skip: Path | None = None) -> Iterator[Path]:
    """`root` and the visible folders below it, each once even where links form a loop."""
    seen = set() if skip is None or skip.resolve() == root.resolve() else {skip.resolve()}
    for name, children, _ in os.walk(root, followlinks=True):
        if (real := Path(name).resolve()) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(child for child in children if not child.startswith("."))
        yield Path(name)


@dataclass(frozen=True)
class Track:
    """A folder in the MUSDB18-HQ layout."""

    mixture: Path
    sources: dict[str, Path]


def find_track(folder: Path) -> Track | None:
    """The track that `folder` holds, if it has a file called ``mixture`` and others beside it."""
    mixture = next((path for path in audio_files(folder) if _is_mixture(path)), None)
    sources = source_files(folder) if mixture else {}
    return Track(mixture, sources) if mixture and sources else None


def source_files(folder: Path) -> dict[str, Path]:
    """Each audio file of `folder` but the mixture, by name. A video beside them is no source."""
    files = [path for path in audio_files(folder) if not _is_mixture(path)]
    files = [path for path in files if path.suffix.lower() in SUFFIXES] or files
    stems = [path.stem for path in files]
    return {path.stem if stems.count(path.stem) == 1 else path.name: path for path in files}


def check_alike(path: Path, own: Layout, like_path: Path, like: Layout) -> None:
    """Refuse two files that differ by more than a codec's padding."""
    for unit, has, wanted, slack in (
        ("Hz", own.sample_rate, like.sample_rate, 0),
        ("channel(s)", own.channels, like.channels, 0),
        ("samples", own.length, like.length, min(_CODEC_PADDING, like.length // 10)),
    ):
        if abs(has - wanted) > slack:
            raise InputError(
                f"{path} has {has} {unit} but {like_path} has {wanted}; export them alike"
            )


def read_like(files: Mapping[str, Path], like: Audio, like_path: Path, *, spare: int = 0) -> Tensor:
    """Read files that must line up with `like`, as ``(source, channel, time + spare)``."""
    length, waveforms = like.waveform.shape[1] + spare, []
    for path in files.values():
        audio = read(path)
        check_alike(path, audio.layout, like_path, like.layout)
        waveforms.append(pad(audio.waveform, (0, length - audio.waveform.shape[1])))
    return torch.stack(waveforms)


def _is_mixture(path: Path) -> bool:
    return path.stem.lower() == "mixture"
