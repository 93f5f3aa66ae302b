"""Read tables of text as people and their programs save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from charset_normalizer import from_bytes

from torchsep.errors import InputError

#: A line that ends within a quoted cell, and one that closes that cell.
_OPENS = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSES = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
#: What spreadsheets and editors save. Among all encodings, a short text fits too many.
_NARROW, _WIDE = ["utf_8", "utf_16", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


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


def decoded(data: bytes, *more: str) -> str:
    """`data` as text: in UTF-8 if it is that, or else in the likeliest of the usual and `more`."""
    usual = _WIDE if b"\0" in data.rstrip(b"\0") else _NARROW
    fits = from_bytes(data, cp_isolation=[*usual, *more], threshold=100)
    return str(min(fits, key=lambda fit: fit.encoding != "utf_8", default=""))


def read_text(path: Path) -> str:
    text = decoded(data := read_bytes(path)).rstrip("\0\x1a")
    if "\0" in text or (not text and len(data) > 4):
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
