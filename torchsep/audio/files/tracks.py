"""Find audio in folders, and read tracks: a mixture with one file per source beside it."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.audio.files.multiplexed import STEMS
from torchsep.audio.files.reading import SUFFIXES, Layout, count_tracks, read
from torchsep.errors import InputError
from torchsep.urls import is_url

# Lossy codecs pad a recording by up to two frames of 1152 or 2048 samples.
_CODEC_PADDING = 4096
_STEM_FILE = re.compile(r"(?is)[^.].*\.stem\.(mp4|m4a)")


def visible_files(folder: Path) -> list[Path]:
    """The files directly in `folder`, without hidden ones such as macOS's ``._take.wav``."""
    return sorted(p for p in folder.iterdir() if not p.name.startswith(".") and not p.is_dir())


def audio_files(folder: Path) -> list[Path]:
    """The files with sound directly in `folder`, videos too."""
    return [p for p in visible_files(folder) if p.suffix.lower() in SUFFIXES or count_tracks(p)]


def folders(root: Path, *, skip: Path | None = None) -> Iterator[Path]:
    """`root` and the visible folders below it, each once even where links form a loop."""
    if is_url(root):
        yield root
        for child in sorted(root.iterdir()):
            if child.is_dir() and child != skip and not child.name.startswith("."):
                yield from folders(child, skip=skip)
        return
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
    """A folder in the MUSDB18-HQ layout, or one of MUSDB18's stem files.

    Attributes:
        path: That folder or file.
        mixture: If it has one.
        files: The others, by name. `torchsep.audio.files.sources` says which are its sources.
    """

    path: Path
    mixture: Path | None
    files: dict[str, Path]

    def name(self, root: Path) -> Path:
        """Its place below `root`, or its own name if it is `root`."""
        own = Path(absolute(root).name) if self.path == root else self.path.relative_to(root)
        return own if self.path.is_dir() else own.with_suffix("").with_suffix("")


def stem_file(path: Path) -> Track | None:
    """The track that `path` holds, if it is a stem file."""
    if not _STEM_FILE.fullmatch(path.name) or not (
        is_url(path) or count_tracks(path) == len(STEMS)
    ):
        return None
    return Track(path, path / STEMS[0], {name: path / name for name in STEMS[1:]})


def folder_track(folder: Path) -> Track:
    """The folder's audio files, as one track. Videos and stem files beside them are no part."""
    files = [path for path in audio_files(folder) if not _STEM_FILE.fullmatch(path.name)]
    mixture = next(filter(_is_mixture, files), None)
    files = [path for path in files if not _is_mixture(path)]
    files = [path for path in files if path.suffix.lower() in SUFFIXES] or files
    stems = [path.stem for path in files]
    named = {path.stem if stems.count(path.stem) == 1 else path.name: path for path in files}
    return Track(folder, mixture, named)


def find_tracks(root: Path, *, skip: Path | None = None) -> Iterator[Track]:
    """Each stem file in or below `root`, and each folder of other audio files."""
    for folder in folders(root, skip=skip):
        if not is_url(folder):
            _check_layout(folder)
        if (track := folder_track(folder)).files:
            yield track
    named = [root] if root.is_file() else (p for f in folders(root, skip=skip) for p in f.iterdir())
    for path in sorted(path for path in named if _STEM_FILE.fullmatch(path.name)):
        if not (whole := stem_file(path)):
            read(path)  # which says what is wrong, if it is damaged
            raise InputError(f"{path}: a stem file needs the audio tracks {', '.join(STEMS)}")
        yield whole


def check_alike(path: Path, own: Layout, like_path: Path, like: Layout, *, length: bool) -> None:
    """Refuse files of other rates or channels, and with `length` those of other lengths."""
    for unit, has, wanted, same in (
        ("Hz", own.sample_rate, like.sample_rate, own.sample_rate == like.sample_rate),
        ("channel(s)", own.channels, like.channels, own.channels == like.channels),
        ("samples", own.length, like.length, not length or equally_long(own, like)),
    ):
        if not same:
            raise InputError(
                f"{path} has {has} {unit} but {like_path} has {wanted}; export them alike"
            )


def equally_long(own: Layout, like: Layout) -> bool:
    """Whether they differ by no more than a codec's padding."""
    return abs(own.length - like.length) <= min(_CODEC_PADDING, like.length // 10)


def read_like(
    files: Iterable[Path], like: Layout, like_path: Path, *, length: bool = False, spare: int = 0
) -> Tensor:
    """``(file, channel, time + spare)``, cut or padded to `like`; see `check_alike`."""
    waveforms = []
    for path in files:
        audio = read(path)
        check_alike(path, audio.layout, like_path, like, length=length)
        waveforms.append(pad(audio.waveform, (0, like.length + spare - audio.layout.length)))
    return torch.stack(waveforms)


def absolute(path: Path) -> Path:
    """Not resolved, which would rename linked files."""
    return path if is_url(path) else Path(os.path.abspath(path))  # noqa: PTH100


def _check_layout(folder: Path) -> None:
    """Two data sets keep their stems in folders that would pass for tracks of their own."""
    for top in (absolute(folder), absolute(folder).parent):
        if (top / "metadata.yaml").is_file() and any(top.glob("stems/S[0-9][0-9].*")):
            kind = "Slakh, whose stems have numbers for names"
        elif (top / "data.json").is_file() and any(top.glob("*/????????-????-????-*.wav")):
            kind = "MoisesDB, which has a folder for each stem"
        else:
            continue
        raise InputError(
            f"{top} is a song of {kind}; first sum each song into one file per stem, such as "
            "drums.wav"
        )


def _is_mixture(path: Path) -> bool:
    return path.stem.lower() == "mixture"
