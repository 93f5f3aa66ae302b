"""Gather the scores that records hold, as rows of ``source``, ``stem`` and decibels."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from statistics import fmean, median
from typing import Any

from torchsep import console
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, read_record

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


def write_index(
    records: Records, out: Path, settings: Mapping[str, Any], page: Callable[[Path], Path]
) -> None:
    """Write ``index.html``, which links to the `page` of each input, those of earlier runs too."""
    from torchsep.report.pages import index_page

    result = Result(out, settings, record=".index.json")
    entries = (read_record(result.record_path) or {}).get("entries", {})
    for item, record in records.items():
        means = aggregate({item: record}) if "scores" in record else {}
        entries[item.name.as_posix()] = {
            "page": page(item.name).as_posix(),
            "scores": record.get("accuracy")
            or {name: entry["dB"] for name, entry in means.items()},
        }
    measures = list(dict.fromkeys(name for entry in entries.values() for name in entry["scores"]))
    rows = [[name, *map(entry["scores"].get, measures)] for name, entry in sorted(entries.items())]
    links = [entry["page"] for _, entry in sorted(entries.items())]
    with result.writing() as record:
        record["entries"] = entries
        result.path("index.html").write_text(
            index_page("Recordings", ["recording", *measures], rows, links), "utf-8"
        )
    console.note(f"Open {out / (links[0] if len(links) == 1 else 'index.html')} to listen")


def _value(value: Any) -> Any:
    return math.nan if value is None else value


def _over(average: Callable[[list[float]], float], values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return average(known) if known else math.nan
