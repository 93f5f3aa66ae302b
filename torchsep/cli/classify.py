"""Say which instrument each recording holds.

Writes OUT/labels.csv: file,label,confidence. Silence gets no label. The shipped models are notes
(saxophones, oboe, clarinet, flute and contrabass) and percussion (ten Brazilian instruments).

examples:
  torchsep classify note.wav takes/ -o out
  torchsep classify solos/ -o out checkpoint=percussion
  torchsep classify takes/ -o out checkpoint=run/model.ckpt
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("executor",)

_SHOWN = 40


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.classifying import ClassifyJob
    from torchsep.batch.plan import plan
    from torchsep.batch.runner import run_job
    from torchsep.batch.tables import Summary

    items = plan(paths, out)
    summary = Summary(out / "labels.csv", (item.name for item in items), settings)
    ledger = run_job(ClassifyJob, items, out, settings)
    header = ["file", "label", "confidence"]
    rows = [
        (str(item.path), own["label"], own["confidence"]) for item, own in ledger.records.items()
    ]
    if rows:
        summary.write(header, rows)
        console.table(header, rows[:_SHOWN])
    if len(rows) > _SHOWN:
        console.say(f"All {len(rows)} are in {summary.path}")
    return Outcome(len(ledger.failures))
