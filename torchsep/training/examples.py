"""Find the labelled recordings to learn from, in folders or in a table."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from torchsep.audio.files.multiplexed import on_disk
from torchsep.audio.files.reading import Audio, read
from torchsep.audio.files.tracks import audio_files, folders
from torchsep.errors import InputError, SettingError, check_file_name
from torchsep.filenames import folded
from torchsep.labels.text import Row, read_lines, split_rows

#: The titles that each column of a table may have.
_TITLES = {
    "path": ("file", "filename", "file name", "path", "filepath", "file path", "audio", "wav"),
    "label": ("label", "instrument", "class", "category", "target"),
    "collection": ("collection", "dataset"),
    "pitch": ("midi", "pitch", "note"),
    "recording": ("recording", "take"),
}


@dataclass(frozen=True)
class Example:
    """A file with one instrument. Where known, its collection, pitch and source recording."""

    path: Path
    label: str
    collection: str = ""
    pitch: str = ""
    recording: str = ""
    #: The files that say what is in it, or that hold its other stems.
    companions: tuple[Path, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(map(on_disk, (self.path, *self.companions))))

    @property
    def beat(self) -> tuple[str, str]:
        """Equal for solos that were played to one beat; see `Mixer`."""
        stem = self.path.stem
        return self.collection, stem.rpartition("-")[2] if "-" in stem else str(self.path)


def find_examples(paths: Sequence[Path], out: Path) -> list[Example]:
    """The examples of each path: a table, or a folder that holds a folder per instrument.

    Such a folder's ``index.csv``, if it has one, adds what it knows of the files. Without a
    stated collection, each path counts as one.
    """
    found: dict[Path, Example] = {}
    for root in paths:
        if not root.exists():
            raise SettingError(f"{root}: no such file or folder")
        examples = list(_in_folder(root, out) if root.is_dir() else _in_table(root))
        if not examples:
            raise InputError(f"{root}: no labelled audio; give it one folder per instrument")
        for example in examples:
            named = replace(example, collection=example.collection or str(root))
            if (first := found.setdefault(example.path.absolute(), named)).label != example.label:
                raise InputError(
                    f"{root}: {example.path} is both {first.label} and {example.label}"
                )
    spellings: dict[str, str] = {}
    for example in found.values():
        plain = folded(example.label)
        if (other := spellings.setdefault(plain, example.label)) != example.label:
            raise InputError(
                f"{example.path} is {example.label} but others are {other}; spell them alike"
            )
    return list(found.values())


def read_examples(examples: Sequence[Example]) -> Iterator[Audio]:
    """Each recording in turn. At the end, one error names all that were unreadable or silent."""
    problems = []
    for example in examples:
        try:
            audio = read(example.path)
            if not audio.waveform.any():
                raise InputError(f"{example.path}: it is silent; remove it")
        except InputError as error:
            problems.append(str(error))
        else:
            if not problems:
                yield audio
    refuse(problems)


def check_labels(examples: Sequence[Example], digests: Mapping[Path, str]) -> None:
    """Refuse one recording under two classes, whatever its copies are called."""
    first: dict[str, Example] = {}
    for example in (own for own in examples if not own.companions):
        if (other := first.setdefault(digests[example.files[0]], example)).label != example.label:
            raise InputError(
                f"{example.path} is {example.label}, but its copy {other.path} is {other.label}; "
                "remove one"
            )


def refuse(problems: Sequence[str]) -> None:
    """Raise one error for all the `problems`, if there are any."""
    if problems:
        more = f" | and {len(problems) - 20} more" * (len(problems) > 20)
        raise InputError(" | ".join(problems[:20]) + more)


def _in_folder(root: Path, out: Path) -> Iterator[Example]:
    index = root / "index.csv"
    known = {example.path: example for example in _in_table(index)} if index.is_file() else {}
    for folder in folders(root, skip=out):
        for path in audio_files(folder) if folder != root else ():
            label = _label(folder.relative_to(root).parts[0], root)
            yield replace(known.get(path, Example(path, label)), label=label)
    yield from (example for path, example in known.items() if path.parent == root)


def _in_table(table: Path) -> Iterator[Example]:
    lines = read_lines(table)
    readings = [split_rows(lines, delimiter) for delimiter in "\t;|,"]
    headed = [(rows, i) for rows in readings for i, row in enumerate(rows[:20]) if _columns(row)]
    if headed:
        rows, start = headed[0]
        columns = _columns(rows[start])
        rows = [row for row in rows[start + 1 :] if not _columns(row)]
    else:
        rows = max(readings, key=lambda rows: sum(len(row.cells) > 1 for row in rows))
        columns = {"path": 0, "label": 1}
        if not rows or len(rows[0].cells) < 2 or not _file(table, rows[0].cells[0]).is_file():
            raise InputError(f"{table}: no columns called file and label; add that header")
    for row in rows:
        cells = {name: "".join(row.cells[column : column + 1]) for name, column in columns.items()}
        place = f"{table}, line {row.line}"
        if not cells["path"] or not cells["label"]:
            raise InputError(f"{place}: a file and a label are needed; fill them in")
        path, label = _file(table, cells.pop("path")), _label(cells.pop("label"), place)
        if "pitch" in cells:  # a spreadsheet may write 60 as 60.0
            cells["pitch"] = re.sub(r"[.,]0+$", "", cells["pitch"])
        yield Example(path, label, **cells, companions=())


def _columns(row: Row) -> dict[str, int]:
    """Where each known column is, if `row` is a header with a file and a label."""
    titles = [re.sub(r"[\s_-]+", " ", cell.casefold()) for cell in row.cells]
    found = {
        name: titles.index(title)
        for name, options in _TITLES.items()
        for title in reversed(options)
        if title in titles
    }
    return found if {"path", "label"} <= set(found) else {}


def _file(table: Path, name: str) -> Path:
    """The path in a cell, whichever system wrote its separators and accents."""
    spellings = [
        name,
        *(unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD")),
    ]
    options = [table.parent / Path(spelling).expanduser() for spelling in spellings]
    return next(filter(Path.is_file, options), options[0])


def _label(text: str, place: object) -> str:
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    return check_file_name(f"{place}: an instrument", name)
