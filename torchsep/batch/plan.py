"""Turn the paths a user gave into inputs, each with an output name of its own."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from torchsep import console
from torchsep.audio.files.tracks import audio_files, find_track, folders, visible_files
from torchsep.batch.results import is_result
from torchsep.errors import InputError, SettingError


@dataclass(frozen=True)
class Item:
    """An input file and its output name relative to ``-o``.

    A track also has its true sources by name and, to be evaluated, its estimates.
    """

    path: Path
    name: Path
    references: dict[str, Path] = field(default_factory=dict, compare=False)
    estimates: dict[str, Path] = field(default_factory=dict, compare=False)

    @property
    def files(self) -> list[Path]:
        """Every file that its result is made from."""
        return list(dict.fromkeys([self.path, *self.references.values(), *self.estimates.values()]))


def plan(paths: Sequence[Path], out: Path, *, tracks: bool = False) -> list[Item]:
    """The inputs among `paths`. With `tracks`, a folder with a mixture counts as one input."""
    if not paths:
        raise SettingError("no input; give at least one audio file or folder")
    items: dict[Path, Item] = {}
    passed: list[Path] = []
    for path in paths:
        found = (
            list(_search(path, out, tracks, passed)) if path.is_dir() else [Item(path, _bare(path))]
        )
        if not found:
            raise InputError(f"{path}: no audio files in this folder; check the path")
        for item in found:
            items.setdefault(_absolute(item.path), item)
    if passed := [path for path in passed if _absolute(path) not in items]:
        console.note(f"Passed over {len(passed)} file(s) without sound, such as {passed[0]}")
    return _told_apart(list(items.values()))


def folder_name(folder: Path) -> Path:
    """The folder's own name, also when it is given as ``.``."""
    return Path(_absolute(folder).name)


def _search(root: Path, out: Path, tracks: bool, passed: list[Path]) -> Iterator[Item]:
    for folder in folders(root, skip=out):
        place = folder.relative_to(root)
        if folder != root and is_result(folder):
            continue
        if tracks and (track := find_track(folder)):
            name = place if folder != root else folder_name(root)
            yield Item(track.mixture, name, track.sources)
        else:
            taken = audio_files(folder)
            passed += sorted(set(visible_files(folder)) - set(taken))
            yield from (Item(path, place / _bare(path)) for path in taken)


def _told_apart(items: list[Item]) -> list[Item]:
    """Lengthen only the names that clash: by their folders, then their suffix, then a number."""

    def with_parent(item: Item) -> Path:
        above = _absolute(item.path).parts[1 : -len(item.name.parts) - bool(item.references)]
        return Path(*above[-1:], item.name)

    def rename(name: Callable[[Item], Path], differ: Callable[[Item], object]) -> bool:
        kinds = Counter(key for key, _ in {(_key(item.name), differ(item)) for item in items})
        before = list(items)
        items[:] = [replace(i, name=name(i)) if kinds[_key(i.name)] > 1 else i for i in items]
        return items != before

    while rename(with_parent, lambda item: _key(_absolute(item.path).parent)):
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


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 - resolving would rename linked files


def _key(name: Path) -> str:
    """Equal for names that a case-insensitive file system takes for one."""
    return unicodedata.normalize("NFC", str(name)).casefold()
