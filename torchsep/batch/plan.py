"""Turn the paths a user gave into inputs, each with an output name of its own."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from torchsep import console
from torchsep.audio.files.multiplexed import on_disk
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
        found = [*_search(path, out, tracks, passed)] if path.is_dir() else [_item(path, tracks)]
        if not found:
            raise InputError(f"{path}: no audio files in this folder; check the path")
        for item in found:
            items.setdefault(absolute(item.path), item)
    if passed := [path for path in passed if absolute(path) not in items]:
        console.note(f"Passed over {len(passed)} file(s) without sound, such as {passed[0]}")
    size = _LONGEST_FOLDER if tracks else _LONGEST_STEM
    return [
        replace(item, name=item.name.with_name(shortened(item.name.name, size)))
        for item in _told_apart(list(items.values()))
    ]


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
        kinds = Counter(key for key, _ in {(_key(item.name), differ(item)) for item in items})
        before = list(items)
        items[:] = [replace(i, name=name(i)) if kinds[_key(i.name)] > 1 else i for i in items]
        return items != before

    while rename(with_parent, lambda item: _key(absolute(item.path).parent)):
        pass
    rename(lambda item: Path(f"{item.name}_{item.path.suffix[1:]}"), lambda item: item.path.suffix)
    taken: set[str] = set()
    for index, item in enumerate(items):
        name, copy = item.name, 1
        while _key(name) in taken:
            name = Path(f"{item.name}_{(copy := copy + 1)}")
        taken.add(_key(name))
        items[index] = replace(item, name=name)
    return items


def _bare(path: Path) -> Path:
    """The name without its extension. That of ``...wav`` would be the folder above."""
    return Path(path.stem if path.stem.strip(".") else path.name)


def _key(name: Path) -> str:
    """Equal for names that a case-insensitive file system takes for one."""
    return unicodedata.normalize("NFC", str(name)).casefold()
