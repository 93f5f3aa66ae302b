"""Run a job on many inputs, and keep account of them."""

import csv
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchsep import config, console
from torchsep.batch.inputs import file_ids
from torchsep.batch.job import Job
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item
from torchsep.batch.results import write_atomically
from torchsep.batch.tables import as_text, to_csv
from torchsep.batch.upgrades import announce
from torchsep.batch.worker import Done, Order
from torchsep.errors import TorchsepWarning

_FAILURES = ["file", "command", "error"]


@dataclass(frozen=True)
class Ledger:
    """The record of each input that is done, and the error of each that failed, in their order."""

    records: dict[Item, dict[str, Any]]
    failures: dict[Item, str]

    def outcome(self, score: float | None = None, measure: str = "") -> Outcome:
        done = {item.path: record for item, record in self.records.items()}
        return Outcome(done, {item.path: e for item, e in self.failures.items()}, score, measure)


def run_job(
    job: type[Job[Any]], items: Sequence[Item], out: Path, settings: Mapping[str, Any]
) -> Ledger:
    """Do what is not yet done. A failed input is reported and noted in ``failures.csv``."""
    order = Order(job, settings, out, file_ids(path for item in items for path in item.files))
    # Files of similar size are of similar length, and so can share a batch.
    queue = sorted(
        items, key=lambda item: item.path.exists() and item.path.stat().st_size, reverse=True
    )
    outcomes: dict[Item, Done] = {}
    executor = {key: value for key, value in settings["executor"].items() if key != "memory"}

    def show(share: float) -> None:
        activity.show(len(outcomes) + share, f"{len(outcomes)}/{len(items)}")

    with console.Activity(job.activity, len(items)) as activity:
        running = config.instantiate(executor).run(order, queue, show)
        with closing(running):
            for done in running:
                outcomes[done.item] = done
                show(0)
                if done.error:
                    console.fail(done.error)

    ledger = Ledger(
        {item: record for item in items if (record := outcomes[item].record)},
        {item: error for item in items if (error := outcomes[item].error)},
    )
    _note_failures(out / "failures.csv", job.command, items, ledger.failures)
    announce(sum(done.inherited for done in outcomes.values()), out)
    already = sum(done.already for done in outcomes.values())
    counts = {
        "done": len(ledger.records) - already,
        "already done": already,
        "failed": len(ledger.failures),
    }
    if ledger.records or len(items) > 1:
        console.note(", ".join(f"{n} {word}" for word, n in counts.items() if n) + f"; see {out}")
    return ledger


def _note_failures(
    path: Path, command: str, items: Sequence[Item], failures: Mapping[Item, str]
) -> None:
    """Replace the rows of these inputs, and keep those of other runs into the same folder."""
    header, *rows = [_FAILURES]
    with (
        suppress(OSError, ValueError),
        path.open(encoding="utf-8", errors="replace", newline="") as file,
    ):
        header, *rows = csv.reader(file)
    if header != _FAILURES:
        if failures:
            message = f"{path} is not torchsep's, so the failures are not listed there"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
        return
    ours = {(as_text(str(item.path)), command) for item in items}
    rows = [row for row in rows if tuple(row[:2]) not in ours]
    rows += [[str(item.path), command, error] for item, error in failures.items()]
    with suppress(OSError):  # the disk may be full, and the failures are on the screen
        if rows:
            write_atomically(path, to_csv(header, rows))
        else:
            path.unlink(missing_ok=True)
