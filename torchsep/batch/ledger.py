"""What became of each input of a run, and the two tables that say so."""

import csv
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item
from torchsep.batch.staging import write_atomically
from torchsep.batch.tables import as_text, to_csv
from torchsep.batch.worker import Done
from torchsep.errors import TorchsepWarning

_FAILURES = ["file", "command", "error"]
_RESULTS = ["file", "command", "output", "status", "length", "route", "stems", "seconds"]


@dataclass(frozen=True)
class Ledger:
    """Each input that was tried, in their order."""

    entries: Sequence[Done] = ()

    @property
    def records(self) -> dict[Item, dict[str, Any]]:
        return {done.item: done.record for done in self.entries if done.record}

    def outcome(self, **scoring: Any) -> Outcome:
        records = {item.shown: record for item, record in self.records.items()}
        errors = {done.item.shown: done.error for done in self.entries if done.error}
        return Outcome(records, errors, **scoring)

    def write(self, out: Path, command: str, output: Callable[[Item], Path]) -> None:
        """Replace the rows of these inputs, and keep those of other runs into the same folder."""
        ours = {(as_text(str(done.item.shown)), command) for done in self.entries}
        if (old := _rows(out / "results.csv", _RESULTS)) is not None:
            earlier = {tuple(row[:2]): row[-1] for row in old}
            rows: list[Any] = [row for row in old if tuple(row[:2]) not in ours]
            for done in self.entries:
                row = {"command": command, **described(done, output)}
                if done.already:
                    row["seconds"] = earlier.get((as_text(row["file"]), command))
                rows.append([*map((row | {"stems": " ".join(row["stems"])}).get, _RESULTS)])
            _replace(out / "results.csv", _RESULTS, rows)
        failed = [
            [str(done.item.shown), command, done.error] for done in self.entries if done.error
        ]
        if (old := _rows(out / "failures.csv", _FAILURES, warn=bool(failed))) is not None:
            kept = [row for row in old if tuple(row[:2]) not in ours]
            _replace(out / "failures.csv", _FAILURES, [*kept, *failed])


def described(done: Done, output: Callable[[Item], Path]) -> dict[str, Any]:
    """One input's row, as plain values."""
    record: Mapping[str, Any] = done.record or {}
    return {
        "file": str(done.item.shown),
        "output": str(output(done.item)) if record else None,
        "status": "done" if record else "failed",
        "length": record.get("duration"),
        "route": record.get("route"),
        "stems": [*record.get("stems", ())],
        "seconds": None if done.already else round(done.seconds, 3),
    }


def _rows(path: Path, header: list[str], *, warn: bool = True) -> list[list[str]] | None:
    """None for a file that is not torchsep's."""
    try:
        text = path.read_bytes().decode(errors="replace")
    except OSError:
        return []
    with suppress(csv.Error, ValueError):
        first, *rows = csv.reader(io.StringIO(text, newline=""))
        if first == header:
            return [row for row in rows if row]
    if warn:
        message = f"{path} is not torchsep's, so the inputs are not listed there"
        warnings.warn(message, TorchsepWarning, stacklevel=1)
    return None


def _replace(path: Path, header: list[str], rows: list[Any]) -> None:
    with suppress(OSError):  # the disk may be full, and the failures are on the screen
        if rows:
            write_atomically(path, to_csv(header, rows))
        elif path.exists():
            path.unlink(missing_ok=True)
