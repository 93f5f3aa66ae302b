"""Read onset, beat and pitch labels from annotation tools, DAWs, spreadsheets and scripts."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torchsep.errors import InputError
from torchsep.labels.table import OVERRUN, Table, Values, number

HERTZ = re.compile(r"\b(f0|freq\w*|hertz|hz)\b")
MIDI = re.compile(r"\b(midi\w*|semitones?|note|key)\b")
PITCH = re.compile(r"\bpitch\w*\b")
NO_PITCH = re.compile(
    r"\b(conf\w*|prob\w*|salience|strength|voic\w*|bends?|index|id|onset|offset|start|end|time|velocity|duration)\b"
)
_PLACE = re.compile(r"(\d{1,4})(?:[.,]0+)?|\d+[.,:|](\d{1,2})")
_MOST_FRAMES = 10**7


def read_onsets(path: Path, duration: float, recording: str | None = None) -> list[float]:
    """The onset times in a label file, for the `recording` of this name and `duration` seconds."""
    table = Table.read(path, 1, recording)
    if not table.rows:
        table.warn("it holds no labels")
        return []
    if len(table.rows) == 1 and not any(
        re.search("[a-z]{2}|^t$", title) for title in table.header[1:]
    ):
        table = _side_by_side(table)
    return sorted(table.times(duration).tolist())


def read_beats(
    path: Path, duration: float, recording: str | None = None
) -> tuple[Values, NDArray[np.int64]]:
    """The beats' times, and their places in the bar from 1, which are 0 where none are given.

    The place is the last column that counts up and starts again, or the ``3`` of a ``12.3``.
    """
    table = Table.read(path, 1, recording)
    times = table.times(duration)
    positions = np.zeros(len(times), np.int64)
    for column in set(range(table.width)) - {table.time_column}:
        cells = [_PLACE.fullmatch(cell) for cell in table.cells(column)]
        places = np.array([int(cell[1] or cell[2]) if cell else 0 for cell in cells])
        steps, again = np.diff(places), places[1:] == 1
        if again.any() and places.max() <= 16 and ((steps == 1) | again & (steps < 0)).mean() > 0.8:
            positions = places
    times, order = np.unique(times, return_index=True)
    return times, positions[order]


def write_beats(path: Path, times: Values, positions: NDArray[np.int64]) -> None:
    """A line for each: seconds, a tab and the place in the bar."""
    path.write_text("".join(f"{t:.3f}\t{n}\n" for t, n in zip(times, positions, strict=True)))


def read_pitch(path: Path, duration: float, recording: str | None = None) -> tuple[Values, Values]:
    """Times and hertz, with unvoiced frames, 0 Hz, filled into the gaps of the labels."""
    table = Table.read(path, 2, recording)
    if not table.rows:
        table.warn("it holds no labels, so all counts as unvoiced")
        times = np.arange(0, duration + 0.01, 0.01)
        return times, np.zeros_like(times)
    if (
        len(table.rows) == 2
        and len(table.rows[0].cells) == len(table.rows[1].cells) > 4
        and not table.header
    ):
        table = table.transposed(list(range(table.width)))
    stated = table.times(duration)
    times, order = np.unique(stated, return_index=True)
    if len(times) < 2:
        raise InputError(f"{path}: a pitch curve needs two or more rows of seconds and hertz")
    hertz = _hertz(table, stated, duration)

    step = float(np.median(np.diff(times)))
    if (duration + OVERRUN) / step > max(_MOST_FRAMES, 2000 * duration):
        raise InputError(f"{path}: its rows are {step:g} s apart; give the times in seconds")
    edges = np.r_[times[0] % step - step, times, duration + step / 2]
    wide = np.flatnonzero(np.diff(edges) > 1.5 * step)
    gaps = [np.arange(edges[i] + step, edges[i + 1] - step / 2, step) for i in wide]
    filled = np.concatenate([times, *gaps]).clip(0)
    values = np.r_[hertz[order].clip(0), np.zeros(len(filled) - len(times))]
    return np.sort(filled), values[np.argsort(filled)]


def pitch_column(table: Table) -> tuple[int, str] | None:
    """The column that is titled as a pitch, and its unit: ``hertz``, ``midi`` or ``unknown``."""
    numeric = table.numeric
    found = [
        (column, unit)
        for pattern, unit in ((HERTZ, "hertz"), (MIDI, "midi"), (PITCH, "unknown"))
        for column in table.titled(pattern, NO_PITCH)
        if not (
            unit == "hertz" and MIDI.search(table.title(column)) and "hz" not in table.title(column)
        )
        and not (table.counts(column) and len(table.rows) > 2)
    ]
    best = min(found, key=lambda own: own[0] not in numeric, default=None)
    if best and (unit := re.search(r"\b(cents?|khz|mel|log)\b", table.title(best[0]))):
        raise InputError(f"{table.path}: its pitches are in {unit[0]}; give hertz or MIDI numbers")
    return best


def _hertz(table: Table, times: Values, duration: float) -> Values:
    def plausible(column: int) -> bool:
        """Neither the end of an Audacity label nor a confidence."""
        values = table.numbers(column, blank=0)
        return values.max() > 1 and not (
            values.max() <= duration + OVERRUN and (values >= times).all()
        )

    later = [column for column in table.numeric if column > table.time_column]
    if table.width <= table.time_column + 1 and not pitch_column(table):
        raise InputError(
            f"{table.path}: column {table.width + 1} is missing; give seconds and hertz"
        )
    fallback = (later or [table.time_column + 1])[-1]
    column, unit = pitch_column(table) or (next(filter(plausible, later), fallback), "unknown")
    values = table.numbers(column, blank=0)
    voiced = values[values > 0]
    if not len(voiced):
        table.warn("it holds no pitch, so all counts as unvoiced")
        return values
    if unit == "midi" and voiced.max() < 128:
        return np.where(values > 0, 440 * 2 ** ((values.clip(0) - 69) / 12), 0)
    if unit == "midi" or voiced.min() <= 8:
        wrong = voiced.max() if unit == "midi" else voiced.min()
        raise InputError(f"{table.path}: {wrong:g} is no pitch; give seconds, then hertz")
    if unit == "unknown" and voiced.max() < 109:
        doubt = "its pitches could be hertz or MIDI numbers; title the column hertz or midi"
        if (voiced % 1 == 0).all():
            raise InputError(f"{table.path}: {doubt}")
        table.warn(f"read as hertz, but {doubt}")
    return values


def _side_by_side(table: Table) -> Table:
    """A single row may be one label with its end and its name, or all the onsets."""
    cells = table.rows[0].cells
    columns = [i for i, cell in enumerate(cells) if number(cell) is not None]
    columns = columns[bool(table.header and not table.header[0]) :]
    values = [number(cells[i]) or 0 for i in columns]
    named = bool(columns) and any(cells[columns[-1] + 1 :])
    if len(values) < 2 or named or (len(values) < 4 and min(np.diff(values)) <= 0):
        return table
    if len(values) == 2:
        if len(cells) > 2 or cells[1].isdigit():
            return table
        raise InputError(
            f"{table.path}: {cells[0]} and {cells[1]} could be two onsets, or a start and an end; "
            "put each onset on a line of its own"
        )
    if (
        len(values) == 3
        and cells[-1].isdigit()
        and all(re.search(r"[.,]\d{6}$", c) for c in cells[:2])
    ):
        return table  # Audacity's, with a number for a name
    return table.transposed(columns)
