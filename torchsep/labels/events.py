"""Read onset and pitch labels from Audacity, Sonic Visualiser, spreadsheets and scripts."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from torchsep.errors import InputError, TorchsepWarning
from torchsep.labels.text import Row, read_lines, split_rows

_TIME = re.compile(r"\b(time|times|tempo|zeit|timestamp|onsets?|start|seconds?|secs?|t|ms)\b")
_HERTZ = re.compile(r"\b(f0|freq\w*|hertz|hz|pitch)\b")
_PLAIN = re.compile(r"(?i)'?[-+−]?(\d+:)*\d*[.,]?\d+(e[-+]?\d+)?\s*(s|sec|hz)?")
_UNVOICED = {"", "nan", "na", "n/a", "#n/a", "none", "null", "-", "--undefined--"}
#: Labels may overrun the audio by this many seconds, as when both were trimmed.
_OVERRUN = 1.0


def read_onsets(path: Path, duration: float) -> list[float]:
    """The onset times in a label file, for a recording of `duration` seconds."""
    return sorted(_Table.read(path, columns=1).times(duration).tolist())


def read_pitch(path: Path, duration: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Times and hertz, with unvoiced frames, 0 Hz, filled into the gaps of the labels."""
    table = _Table.read(path, columns=2)
    times, order = np.unique(table.times(duration), return_index=True)
    if len(times) < 2:
        raise InputError(f"{path}: a pitch curve needs two or more rows of seconds and hertz")
    column = table.column(_HERTZ, table.time_column + 1)
    hertz = table.numbers(column, blank=0)
    if not table.header and hertz.max() <= duration + _OVERRUN and (hertz[order] >= times).all():
        hertz = table.numbers(column + 1, blank=0)  # Audacity: start, end, text
    if not (hertz[hertz > 0] > 8).all():
        raise InputError(
            f"{path}: {hertz[hertz > 0].min():g} is no pitch; give seconds, then hertz"
        )

    step = float(np.median(np.diff(times)))
    edges = np.r_[times[0] % step - step, times, duration + step / 2]
    wide = np.flatnonzero(np.diff(edges) > 1.5 * step)
    gaps = [np.arange(edges[i] + step, edges[i + 1] - step / 2, step) for i in wide]
    filled = np.concatenate([times, *gaps]).clip(0)
    values = np.r_[hertz[order].clip(0), np.zeros(len(filled) - len(times))]
    return np.sort(filled), values[np.argsort(filled)]


@dataclass(frozen=True)
class _Table:
    path: Path
    header: list[str]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path, columns: int) -> "_Table":
        # Audacity puts a label's frequency range on a line that starts with a backslash.
        lines = {
            n: normalize("NFKC", line)
            for n, line in read_lines(path).items()
            if not line.startswith("\\")
        }
        rows = split_rows(lines, _delimiter(lines, columns))
        start = next(
            (i for i, row in enumerate(rows) if _is_data(row, rows[i - 1] if i else None)),
            len(rows),
        )
        header = [_title(cell) for cell in rows[start - 1].cells] if start else []
        if start and not any(map(_TIME.search, header)):
            # It may be a header in another language, or a first label whose time is spoilt.
            place = f"{path}, line {rows[start - 1].line}"
            if start == len(rows) or any(map(_PLAIN.fullmatch, header)):
                raise InputError(f"{place}: no times found; each line must start with seconds")
            warnings.warn(
                f"{place} has no time and is taken as a header", TorchsepWarning, stacklevel=2
            )
        repeated = rows[start - 1].cells if start else None
        return cls(path, header, [row for row in rows[start:] if row.cells != repeated])

    def column(self, name: re.Pattern[str], otherwise: int) -> int:
        width = max((len(row.cells) for row in self.rows), default=0)
        return next(
            (i for i, cell in enumerate(self.header[:width]) if name.search(cell)), otherwise
        )

    @property
    def time_column(self) -> int:
        filled = (i for i, cell in enumerate(self.rows[0].cells if self.rows else []) if cell)
        return self.column(_TIME, next(filled, 0))

    def times(self, duration: float) -> NDArray[np.float64]:
        title = "".join(self.header[self.time_column :][:1])
        times = self.numbers(self.time_column) / (1000 if re.search(r"\b(ms|millis)", title) else 1)
        for row, time in zip(self.rows, times, strict=True):
            if not 0 <= time <= duration + _OVERRUN:
                raise InputError(
                    f"{self.path}, line {row.line}: {time:g} s is outside the {duration:.1f} s of "
                    "the recording; give this recording's labels, in seconds"
                )
        return times

    def numbers(self, column: int, blank: float | None = None) -> NDArray[np.float64]:
        values = []
        if self.rows and all(len(row.cells) <= column for row in self.rows):
            raise InputError(f"{self.path}: column {column + 1} is missing; give seconds and hertz")
        for row in self.rows:
            cell = "".join(row.cells[column : column + 1])
            value = blank if cell.lower() in _UNVOICED else _number(cell)
            if value is None:
                raise InputError(
                    f"{self.path}, line {row.line}: {cell!r} is not a number; mend or remove it"
                )
            values.append(value)
        return np.array(values, float)


def _delimiter(lines: dict[int, str], columns: int) -> str:
    """The one that leaves numbers in most lines. A comma may be decimal, so it comes last."""
    sample = dict(list(lines.items())[:200])

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [
            [bool(_PLAIN.fullmatch(c)) for c in row.cells] for row in split_rows(sample, delimiter)
        ]
        return sum(sum(row[:columns]) == columns for row in rows), sum(map(any, rows))

    return max("\t;| ,", key=merit)


def _is_data(row: Row, above: Row | None) -> bool:
    """Whether it has a number first, or under a column that the row above calls time."""
    titles = (
        i for i, cell in enumerate(above.cells if above else []) if _TIME.search(_title(cell))
    )
    cells = [
        next(filter(None, row.cells), ""),
        *(row.cells[i] for i in titles if i < len(row.cells)),
    ]
    return any(_number(cell) is not None for cell in cells)


def _title(cell: str) -> str:
    return cell.lower().replace("_", " ")


def _number(cell: str) -> float | None:
    """A number with a decimal point or comma, a unit, or as ``minutes:seconds``."""
    text = re.sub(r"(?i)\s*(s|sec|hz)$", "", cell.lstrip("'")).replace("−", "-")
    if "," in text and "." in text:  # whichever comes first groups thousands
        text = text.replace(min(",.", key=text.index), "")
    try:
        parts = [float(part) for part in re.sub(r"[\s'’]", "", text).replace(",", ".").split(":")]
    except ValueError:
        return None
    value = sum(part * 60**place for place, part in enumerate(reversed(parts)))
    return value if math.isfinite(value) else None
