"""Read a list of inputs: plain lines, a table with a column of paths, or an M3U playlist."""

import re
import unicodedata
from pathlib import Path, PurePosixPath

from torchsep.audio.files.reading import SUFFIXES, VIDEOS
from torchsep.errors import InputError
from torchsep.labels.text import read_text, split_rows
from torchsep.urls import Url, as_path, is_url

_TITLE = re.compile(
    r"(?i)((audio|input|wav)[ _-]?)?(file|path|url|uri|location)s?([ _-]?(name|path))?|audio|wav"
)


def read_list(file: Path) -> list[Path]:
    """The paths and URLs in `file`. Relative ones start from its folder."""
    every = enumerate(re.split(r"\r\n|\r|\n", read_text(file)), 1)
    playlist, folder = file.suffix.lower() in (".m3u", ".m3u8"), file.parent
    lines = {
        number: line.strip(" ")
        for number, line in every
        if line.strip(' \t,;"')
        and not re.match(r'\s*"?sep=.|#EXT', line)
        and (line[0] != "#" or (not playlist and line[1:2].strip() and _names_audio(line)))
    }
    names = [*lines.values()] if playlist else _column(lines, folder)
    if not (paths := [listed_path(folder, name) for name in names if name]):
        raise InputError(f"{file} lists no files; give a path or URL on each line")
    return paths


def listed_path(folder: Path, name: str) -> Path:
    """The file that a list in `folder` means, whichever system wrote its separators and accents."""
    if is_url(name):
        return as_path(name)
    if isinstance(folder, Url):
        return as_path(name) if name[0] == "/" else folder / name.replace("\\", "/")
    path = folder / (Path(name).expanduser() if name[0] == "~" and "/" in name[:2] else name)
    if name.isascii() and "\\" not in name:
        return path
    others = (unicodedata.normalize(form, name.replace("\\", "/")) for form in ("NFC", "NFD"))
    return next(filter(Path.exists, (path, *(folder / own for own in others))), path)


def _column(lines: dict[int, str], folder: Path) -> list[str]:
    """The one that is titled as paths, or else that names most recordings. Or the whole lines."""

    def named(cell: str) -> int:
        local = cell and len(cell) < 1000 and not is_url(cell) and not isinstance(folder, Url)
        return _names_audio(cell) + 2 * bool(local and listed_path(folder, cell).exists())

    sample = dict([*lines.items()][:30])
    whole = [line.strip('\t"') for line in sample.values()]
    titled = bool(whole and _TITLE.fullmatch(whole[0]))
    options = [((titled, sum(map(named, whole))), "", 0)]  # first, so that it wins a tie
    for delimiter in "\t;,|":
        rows = [row.cells for row in split_rows(sample, delimiter)]
        for index in range(max(map(len, rows), default=0)):
            cells = ["".join(row[index : index + 1]) for row in rows]
            options.append(
                ((bool(_TITLE.fullmatch(cells[0])), sum(map(named, cells))), delimiter, index)
            )
    (titled, _), delimiter, index = max(options, key=lambda own: (own[0][1] > 0, own[0]))
    if delimiter:
        names = ["".join(row.cells[index : index + 1]) for row in split_rows(lines, delimiter)]
    else:
        names = [line.strip('\t"') for line in lines.values()]
    return names[bool(titled or (delimiter and names and not named(names[0]) and names[1:])) :]


def _names_audio(text: str) -> bool:
    suffix = PurePosixPath(text).suffix.lower()
    return (
        suffix in SUFFIXES
        or suffix in VIDEOS
        or (is_url(text) and not re.search(r"[\t,;|]", text.partition("?")[0]))
    )
