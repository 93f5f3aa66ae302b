"""Gather the scores that records hold, as rows of ``source``, ``stem`` and decibels."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, read_record
from torchsep.metrics.statistics import Score, Scores

Records = Mapping[Item, Mapping[str, Any]]

_TEXT = ("source", "stem", "note")


def score_table(records: Records) -> tuple[list[str], list[list[Any]]]:
    """The header, and a row for each track and source."""
    rows = [
        {"track": item.name.as_posix(), **row}
        for item, record in records.items()
        for row in record.get("scores", ())
    ]
    header = sorted(dict.fromkeys(name for row in rows for name in row), key="note".__eq__)
    return header, [
        [row.get(name) if name in _TEXT else _value(row.get(name)) for name in header]
        for row in rows
    ]


def score_rows(records: Records) -> list[Score]:
    return [
        (item.name.as_posix(), row["source"], name, _value(value))
        for item, record in records.items()
        for row in record.get("scores", ())
        for name, value in row.items()
        if name not in _TEXT
    ]


def write_index(
    records: Records, out: Path, settings: Mapping[str, Any], page: Callable[[Path], Path]
) -> None:
    """Write ``index.html``, which links to the `page` of each input, those of earlier runs too."""
    from torchsep.report.pages import index_page

    result = Result(out, settings, record=".index.json")
    entries = (read_record(result.record_path) or {}).get("entries", {})
    for item, record in records.items():
        own = Scores(score_rows({item: record}))
        entries[item.name.as_posix()] = {
            "page": page(item.name).as_posix(),
            "scores": record.get("accuracy") or {name: own.overall(name) for name in own.values},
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
