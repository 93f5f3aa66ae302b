"""Read tables of text as people and their programs save them."""

import codecs
import csv
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from torchsep.errors import InputError, TorchsepWarning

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


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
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


def read_lines(path: Path) -> dict[int, str]:
    """The lines by number, without blank ones, comments and Excel's ``sep=`` hint.

    A spreadsheet's error, such as ``#REF!``, is no comment.
    """
    lines = enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1)
    return {
        number: line
        for number, line in lines
        if line.strip(' \t\xa0,;|"') and not re.match(r'\s*(#(?!N/A|[A-Z/0]+[!?])|"?sep=.)', line)
    }


def split_rows(lines: dict[int, str], delimiter: str) -> list[Row]:
    """Split at `delimiter` with CSV quoting. A space stands for any run of blanks."""
    rows = []
    for number, line in lines.items():
        text = " ".join(line.split()) if delimiter == " " else line
        cells = next(
            csv.reader([text[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
        )
        rows.append(Row(number, [cell.strip() for cell in cells]))
    return rows
