"""Turn the paths a user gave into inputs, each with an output name of its own."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from torchsep import console
from torchsep.audio.files.multiplexed import on_disk
from torchsep.audio.files.reading import SUFFIXES, VIDEOS
from torchsep.audio.files.tracks import (
    absolute,
    audio_files,
    folder_track,
    folders,
    stem_file,
    visible_files,
)
from torchsep.batch.results import is_result
from torchsep.errors import InputError, SettingError
from torchsep.filenames import shortened
from torchsep.urls import Url

# The bytes of a folder's name, and of a name that suffixes and a hidden record are added to.
_LONGEST_FOLDER, _LONGEST_STEM = 255, 224


@dataclass(frozen=True)
class Item:
    """An input file and its output name relative to ``-o``.

    A track also has its other files by name and, to be evaluated, its estimates. In a stem file,
    the mixture is an `audio_track`.
    """

    path: Path
    name: Path
    references: dict[str, Path] = field(default_factory=dict, compare=False)
    estimates: dict[str, Path] = field(default_factory=dict, compare=False)
    audio_track: int | None = None
    #: What tables call it, where several inputs share one `path`.
    origin: Path | None = field(default=None, compare=False)

    @property
    def shown(self) -> Path:
        return self.origin or self.path

    @property
    def size(self) -> int:
        """Its bytes, or 0 if it is missing or only a request to its store would tell."""
        with suppress(OSError, ValueError):
            if not isinstance(self.path, Url) or self.path.info:
                return self.path.stat().st_size
        return 0

    @property
    def files(self) -> list[Path]:
        """Every file that its result is made from."""
        every = self.path, *self.references.values(), *self.estimates.values()
        return list(dict.fromkeys(map(on_disk, every)))


def plan(paths: Sequence[Path], out: Path, *, tracks: bool = False) -> list[Item]:
    """The inputs among `paths`. With `tracks`, each track is one, and each input gets a folder."""
    if not paths:
        raise SettingError("no input; give at least one audio file or folder")
    items: dict[Path, Item] = {}
    passed: list[Path] = []
    for path in paths:
        found = [*_search(path, out, tracks, passed)] if _is_folder(path) else [_item(path, tracks)]
        if not found:
            raise InputError(f"{path}: no audio files in this folder; check the path")
        for item in found:
            items.setdefault(absolute(item.path), item)
    if passed := [path for path in passed if absolute(path) not in items]:
        console.note(f"Passed over {len(passed)} file(s) without sound, such as {passed[0]}")
    size = _LONGEST_FOLDER if tracks else _LONGEST_STEM
    return [
        item
        if (name := shortened(item.name.name, size)) == item.name.name
        else replace(item, name=item.name.with_name(name))
        for item in _told_apart(list(items.values()))
    ]


def _is_folder(path: Path) -> bool:
    """A list of a million URLs must not cost a million requests."""
    if isinstance(path, Url) and not path.info and path.suffix.lower() in SUFFIXES | VIDEOS:
        return False
    return os.path.isdir(path) if isinstance(path, Path) else path.is_dir()  # noqa: PTH112 - it never raises


def _item(path: Path, tracks: bool, place: Path = Path()) -> Item:
    if tracks and (track := stem_file(path)):
        return Item(path, place / track.name(path), track.files, audio_track=1)
    return Item(path, place / _bare(path))


def _search(root: Path, out: Path, tracks: bool, passed: list[Path]) -> Iterator[Item]:
    for folder in folders(root, skip=out):
        if folder != root and is_result(folder):
            continue
        if tracks and (track := folder_track(folder)).mixture and track.files:
            yield Item(track.mixture, track.name(root), track.files)
        else:
            taken = audio_files(folder)
            passed += sorted(set(visible_files(folder)) - set(taken))
            yield from (_item(path, tracks, folder.relative_to(root)) for path in taken)


def _told_apart(items: list[Item]) -> list[Item]:
    """Lengthen only the names that clash: by their folders, then their suffix, then a number."""

    def with_parent(item: Item) -> Path:
        in_folder = bool(item.references) and not item.audio_track
        above = absolute(item.path).parts[1 : -len(item.name.parts) - in_folder]
        return Path(*above[-1:], item.name)

    def rename(name: Callable[[Item], Path], differ: Callable[[Item], object]) -> bool:
        counts, changed = Counter(keys), False
        clashing = [index for index, key in enumerate(keys) if counts[key] > 1]
        kinds = Counter(key for key, _ in {(keys[i], differ(items[i])) for i in clashing})
        for index in clashing:
            if kinds[keys[index]] > 1 and (new := name(items[index])) != items[index].name:
                items[index], keys[index], changed = (
                    replace(items[index], name=new),
                    _key(new),
                    True,
                )
        return changed

    keys = [_key(item.name) for item in items]
    while rename(with_parent, lambda item: _key(absolute(item.path).parent)):
        pass
    rename(lambda item: Path(f"{item.name}_{item.path.suffix[1:]}"), lambda item: item.path.suffix)
    copies: dict[str, int] = {}
    for index, (item, key) in enumerate(zip(items, keys, strict=True)):
        own = key
        while own in copies:
            copies[key] += 1
            items[index] = replace(item, name=Path(f"{item.name}_{copies[key]}"))
            own = _key(items[index].name)
        copies[own] = 1
    return items


def _bare(path: Path) -> Path:
    """The name without its extension. That of ``...wav`` would be the folder above."""
    return Path(path.stem if path.stem.strip(".") else path.name.strip("/") or "input")


def _key(name: Path) -> str:
    """Equal for names that a case-insensitive file system takes for one."""
    return unicodedata.normalize("NFC", str(name)).casefold()
