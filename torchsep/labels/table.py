"""A table of labels, whose columns are told apart by their titles and by what they hold."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from torchsep.errors import InputError, TorchsepWarning
from torchsep.labels.text import Row, read_lines, split_rows

Values = NDArray[np.float64]

#: Labels may overrun the audio by this many seconds, as when both were trimmed.
OVERRUN = 1.0
END = re.compile(r"\b(end|ende|fim|fin|offsets?|off|stop|out|tmax)\b")
DURATION = re.compile(r"\b(duration|dur|length|dauer)\b")
_TIME = re.compile(
    r"\b(times?|tempo|tiempo|temps|zeit|timestamps?|onsets?|start|begin|tmin|position|location"
    r"|seconds?|secs?|s|t|ms|milliseconds?)\b"
)
_NO_TIME = re.compile(
    r"\b(index|idx|id|no|nr|num|number|count|strength|confidence|bpm|type|label)\b"
)
_OTHER_UNIT = re.compile(r"\b(samples?|frames?|ticks?|beats?|bars?|minutes?|min)\b")
_UNIT = re.compile(r"\b(hz|hertz|midi|mm:ss)\b|^[(\[]")
_FILE = re.compile(r"\b(file|filename|path|recording|audio)\b")
_AUDIO = re.compile(r"(?i).+\.(wav|flac|ogg|opus|mp3|m4a|aiff?)")
_PLAIN = re.compile(r"(?i)'?[-+−]?(\d+:)*(\d*[.,])?\d+(e[-+]?\d+)?\s*(s|sec|hz)?")
_BLANK = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-", "--undefined--"}


@dataclass(frozen=True)
class Table:
    """`header` holds the titles in lower case, with spaces between words, or nothing."""

    path: Path
    header: list[str]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path, columns: int, recording: str | None = None) -> "Table":
        """A table that needs this many `columns` of numbers.

        If it lists several recordings, only the rows of the one called `recording` are kept.
        """
        every = {n: normalize("NFKC", line) for n, line in read_lines(path, comments=True).items()}
        # Audacity puts a label's frequency range on a line that starts with a backslash.
        lines = {
            n: _bare(line)
            for n, line in every.items()
            if not re.match(r"\\\t|\s*#(?!N/A|[A-Z/0]+[!?])", line)
        }
        delimiter = _delimiter(lines, columns)
        rows = split_rows(lines, delimiter)
        # NumPy writes its header as a comment, and a DAW's list calls its first column "#".
        if comments := [number for number in every if rows and number < rows[0].line]:
            (row,) = split_rows(
                {comments[-1]: re.sub(r"^\s*# *(?=\w)", "", every[comments[-1]])}, delimiter
            )
            if len(row.cells) == len(rows[0].cells) and any(
                _under_time(row.cells, own.cells) for own in rows[:9]
            ):
                rows.insert(0, row)
        above, rows = _header(rows)
        if above is None:
            return cls(path, [], rows)._own(recording)
        table = cls(
            path,
            [_title(cell) for cell in above.cells],
            [r for r in rows if r.cells != above.cells],
        )
        if rows and len(rows[0].cells) == len(above.cells) + 1 and table.counts(0):
            table = replace(table, header=["", *table.header])  # R gives the row names no title
        if not any(map(_TIME.search, table.header)) and not _numbered(above):
            # It may be a header in another language, or a first label whose time is spoilt.
            place = f"{path}, line {above.line}"
            if not rows or any(map(_PLAIN.fullmatch, above.cells)):
                raise InputError(f"{place}: no times found; each line must start with seconds")
            table.warn(f"line {above.line} has no time and is taken as a header")
        return table._own(recording)

    @cached_property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=0)

    def cells(self, column: int) -> list[str]:
        return ["".join(row.cells[column : column + 1]) for row in self.rows]

    def title(self, column: int) -> str:
        return "".join(self.header[column : column + 1])

    def titled(self, wanted: re.Pattern[str], *unwanted: re.Pattern[str]) -> list[int]:
        """The columns whose title is `wanted`."""
        titles = enumerate(self.header[: self.width])
        return [
            i
            for i, own in titles
            if wanted.search(own) and not any(u.search(own) for u in unwanted)
        ]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold more numbers than words, of the first sixteen."""
        some = [
            [c for c in self.cells(i)[:200] if c.lower() not in _BLANK]
            for i in range(min(16, self.width))
        ]
        return [
            i
            for i, own in enumerate(some)
            if own and 2 * sum(number(c) is not None for c in own) >= len(own)
        ]

    def counts(self, column: int) -> bool:
        """Whether it numbers the rows: it has no title of its own, or goes up by one."""
        cells = self.cells(column)
        if not all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells):
            return False
        untitled = bool(self.header) and self.title(column) in ("", "#", "unnamed: 0")
        return untitled or bool(
            len(cells) > 1 and int(cells[0]) < 2 and (np.diff([*map(int, cells)]) == 1).all()
        )

    @cached_property
    def time_column(self) -> int:
        """The one that is titled as a start in seconds, or else the first that is no row number."""
        numeric = self.numeric
        titled = self.titled(_TIME, END, DURATION, _NO_TIME, _OTHER_UNIT)
        if options := [i for i in titled if i in numeric] or titled:
            return next((i for i in options if not self.counts(i)), options[0])
        if len(numeric) > 1 and self.counts(numeric[0]):
            counter, after = (self.numbers(i, blank=math.nan) for i in numeric[:2])
            if self.header or ((np.diff(after) >= 0).all() and after[-1] > after[0]):
                if not self.header and (after >= counter).all():
                    self.warn("its first column is taken as row numbers; add a header to be sure")
                numeric = numeric[1:]
        return next(
            (i for i in numeric if not _OTHER_UNIT.search(self.title(i))), (numeric or [0])[0]
        )

    def seconds(self, column: int) -> Values:
        """A column of times, by the unit in its title."""
        if unit := _OTHER_UNIT.search(self.title(column)):
            raise InputError(f"{self.path}: its times are in {unit[0]}; give them in seconds")
        return self.numbers(column) / (
            1000 if re.search(r"\b(ms|msec|millis)", self.title(column)) else 1
        )

    def times(self, duration: float) -> Values:
        """The time of each row, in a recording of `duration` seconds."""
        times = self.seconds(self.time_column)
        for row, time in zip(self.rows, times, strict=True):
            if not 0 <= time <= duration + OVERRUN:
                raise InputError(
                    f"{self.path}, line {row.line}: {time:g} s is outside the {duration:.1f} s "
                    "of the recording; give this recording's labels, in seconds"
                )
        return times

    def numbers(self, column: int, blank: float | None = None) -> Values:
        """A column. Cells that are empty or NaN count as `blank`, or are refused."""
        values = []
        for row, cell in zip(self.rows, self.cells(column), strict=True):
            value = blank if cell.lower() in _BLANK else number(cell)
            if value is None:
                raise InputError(
                    f"{self.path}, line {row.line}: {cell[:40]!r} is not a number; "
                    "mend or remove it"
                )
            values.append(value)
        return np.array(values, float)

    def transposed(self, columns: list[int]) -> "Table":
        """With a row for each of these columns, for values that were written side by side."""
        return Table(
            self.path,
            [],
            [Row(self.rows[0].line, [row.cells[i] for row in self.rows]) for i in columns],
        )

    def warn(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", TorchsepWarning, stacklevel=2)

    def _own(self, recording: str | None) -> "Table":
        first = self.rows[0].cells if self.rows else []
        named = self.titled(_FILE) + [
            i for i, cell in enumerate(first[:2]) if _AUDIO.fullmatch(cell)
        ]
        if not named or len(set(cells := self.cells(named[0])) - {""}) < 2:
            return self
        paths = map(PureWindowsPath, cells)
        wanted = normalize("NFKC", recording or "")
        rows = [
            row
            for row, path in zip(self.rows, paths, strict=True)
            if wanted in (path.name, path.stem)
        ]
        if not rows:
            raise InputError(f"{self.path} labels several recordings, but none called {recording}")
        return replace(self, rows=rows)


def number(cell: str) -> float | None:
    """A number with a decimal point or comma, a unit, or as ``[hours:]minutes:seconds``."""
    text = re.sub(r"(?i)\s*(s|sec|hz)$", "", cell[:80].lstrip("'")).replace("−", "-")
    if "," in text and "." in text:  # whichever comes first groups thousands
        text = text.replace(min(",.", key=text.index), "")
    try:
        parts = [float(part) for part in re.sub(r"[\s'’]", "", text).replace(",", ".").split(":")]
    except ValueError:
        return None
    value = sum(part * 60**place for place, part in enumerate(reversed(parts)))
    # A fourth part would count video frames, at a rate that the file does not state.
    return value if math.isfinite(value) and len(parts) < 4 and "_" not in text else None


def _bare(line: str) -> str:
    """Without the brackets of a printed list."""
    return re.sub(r"^\s*\[+\s*(?=\d)|(?<=[\d.])\s*\]+,?\s*$", "", line)


def _delimiter(lines: dict[int, str], columns: int) -> str:
    """The one that leaves numbers in most lines. A comma may be decimal, so it comes last."""
    sample = dict(list(lines.items())[:30])

    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [
            [bool(_PLAIN.fullmatch(c[:80])) for c in row.cells]
            for row in split_rows(sample, delimiter)
        ]
        titled = bool(rows) and not any(rows[0]) and len(rows[0]) > 1
        alike = titled and all(len(row) == len(rows[0]) for row in rows)
        return (
            sum(sum(row) >= columns for row in rows),
            alike,
            sum(sum(row[:columns]) == columns for row in rows),
        )

    return max("\t;| ,", key=merit)


def _numbered(row: Row) -> bool:
    """Whether it is the header that pandas or R gives to columns without names."""
    cells = row.cells[not row.cells[0] :]
    if cells == ["x"] or cells == [f"V{i + 1}" for i in range(len(cells))]:
        return True
    return len(row.cells) > 1 and cells == [str(i) for i in range(len(cells))]


def _header(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The row of titles, if there is one, with any row of units joined to it; and the data."""
    start = next((i for i in range(len(rows)) if _is_data(rows, i)), len(rows))
    for index, titles in enumerate(rows[:start]):
        below = rows[index + 1 : start + 9]
        fits = bool(below) and len(titles.cells) == len(below[0].cells) > 1
        if fits and any(_under_time(titles.cells, own.cells) for own in below):
            if index + 2 == start and _gives_units(below[0].cells):
                joined = map(" ".join, zip(titles.cells, below[0].cells, strict=True))
                return Row(titles.line, list(joined)), rows[start:]
            return titles, rows[index + 1 :]
    return rows[start - 1] if start else None, rows[start:]


def _gives_units(cells: list[str]) -> bool:
    """As against a first label whose time is missing or spoilt."""
    named = (unit.search(_title(cell)) for cell in cells for unit in (_TIME, _OTHER_UNIT, _UNIT))
    return all(number(cell) is None for cell in cells) and any(named)


def _is_data(rows: list[Row], index: int) -> bool:
    """Whether it has a number first, after a name, or under a column that is titled as time."""
    cells, below = rows[index].cells, rows[index + 1].cells if index + 1 < len(rows) else []
    if (
        index == 0
        and below
        and _numbered(rows[0])
        and (not cells[0] or not all(map(str.isdigit, below)))
    ):
        return False
    filled = [cell for cell in cells if cell]
    if number("".join(filled[:1])) is not None or (
        index and _under_time(rows[index - 1].cells, cells)
    ):
        return True
    # "Take 3" is a title, but "take.wav 3" and "kick 0.5" are labels.
    named = (
        len(filled) > 1
        and number(filled[1]) is not None
        and not any(map(_TIME.search, map(_title, below)))
    )
    return named and (
        bool(_AUDIO.fullmatch(filled[0]))
        or (not filled[1].isdigit() and number("".join(below[:1])) is None)
    )


def _under_time(titles: list[str], cells: list[str]) -> bool:
    """Whether `cells` have something like a number below a title for time."""
    pairs = zip(titles, cells, strict=False)
    return any(
        _TIME.search(_title(title)) and re.match(r"'?[-+−]?[.,]?\d", cell) for title, cell in pairs
    )


def _title(cell: str) -> str:
    return re.sub(r"[_.]", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell)).lower().strip()
