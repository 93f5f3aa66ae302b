"""Read tables of text as people and their programs save them."""

import codecs
import csv
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from torchsep.errors import InputError, TorchsepWarning

#: A line that ends within a quoted cell, and one that closes that cell.
_OPENS = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a line, and its number from 1."""

    line: int
    cells: list[str]


def read_bytes(path: Path, most: int = -1) -> bytes:
    """A file's content, or its first bytes."""
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + data[: error.start].count(b"\n")
        if encoding != "utf-8" or not data.decode(errors="ignore").isascii():
            raise InputError(
                f"{path}, line {line}: not valid {encoding}; save it as UTF-8"
            ) from None
        message = f"{path}, line {line}: not UTF-8, so it is read as Windows-1252"
        warnings.warn(message, TorchsepWarning, stacklevel=2)
        text = data.decode("cp1252", "replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{path} is not a text file; export it as CSV")
    return text.replace("\ufeff", "")


def read_lines(path: Path, *, comments: bool = False) -> dict[int, str]:
    """The lines by number, without blank ones, Excel's ``sep=`` hint and, by default, comments.

    A spreadsheet's error, such as ``#REF!``, is no comment. A line break in a quoted cell becomes
    a space.
    """
    lines, found, index = re.split(r"\r\n|\r|\n", read_text(path)), {}, 0
    while index < len(lines):
        number, line, index = index + 1, lines[index], index + 1
        while line.count('"') % 2 and _OPENS.search(line[-4096:]):
            rest = lines[index : index + 100]
            last = next(
                (i for i, own in enumerate(rest) if own.count('"') % 2 or _CLOSES.match(own)), None
            )
            # A stray quote in an Audacity label must not swallow the labels below it.
            if (
                last is None
                or not _CLOSES.match(rest[last])
                or re.match(r"[\d.,]+\t[\d.,]+\t", rest[0])
            ):
                break
            line, index = " ".join([line, *rest[: last + 1]]), index + last + 1
        comment = re.match(r"\s*#(?!N/A|[A-Z/0]+[!?])", line)
        if (
            line.strip(' \t\xa0,;|"')
            and not re.match(r'\s*"?sep=.', line)
            and (comments or not comment)
        ):
            found[number] = line
    return found


def split_rows(lines: dict[int, str], delimiter: str) -> list[Row]:
    """Split at `delimiter` with CSV quoting. A space stands for any run of blanks."""
    rows = []
    for number, line in lines.items():
        text = " ".join(line.split()) if delimiter == " " else line
        cells = next(
            csv.reader([text[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
        )
        rows.append(Row(number, [cell.strip() for cell in cells] or [""]))
    return rows
