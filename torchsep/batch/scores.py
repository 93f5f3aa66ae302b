"""Gather the scores that records hold, as rows of ``source``, ``stem`` and decibels."""

import math
from collections.abc import Callable, Iterable, Mapping
from statistics import fmean, median
from typing import Any

from torchsep.batch.plan import Item

Records = Mapping[Item, Mapping[str, Any]]

_TEXT = ("source", "stem", "note")


def score_table(records: Records) -> tuple[list[str], list[list[Any]]]:
    """The header, and a row for each track and source."""
    rows = [
        {"track": item.name.as_posix(), **row}
        for item, record in records.items()
        for row in record.get("scores", ())
    ]
    header = sorted(rows[0], key=lambda name: name == "note") if rows else []
    return header, [
        [row[name] if name in _TEXT else _value(row[name]) for name in header] for row in rows
    ]


def aggregate(records: Records) -> dict[str, dict[str, Any]]:
    """One figure for each measure, and how it was reached. Silent sources are left out."""
    tracks = [record["scores"] for record in records.values() if "scores" in record]
    overall = {}
    for name in (name for name in tracks[0][0] if name not in _TEXT):
        v4 = name in ("sdr", "isr", "sir", "sar")
        means = [_over(fmean, (_value(row[name]) for row in rows)) for rows in tracks]
        if v4:
            how = "median of windows, mean of sources, median of tracks"
        else:
            how = "mean of " + "windows, then " * name.endswith("windowed") + "sources, then tracks"
        overall[name] = {"dB": _over(median if v4 else fmean, means), "aggregation": how}
    return overall


def _value(value: Any) -> Any:
    return math.nan if value is None else value


def _over(average: Callable[[list[float]], float], values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return average(known) if known else math.nan
