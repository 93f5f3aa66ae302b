"""What ``onsets`` and ``pitch`` share."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from torchsep import console
from torchsep.cli.outcome import Outcome

if TYPE_CHECKING:
    from torchsep.batch.analysing import AnalysisJob


def analyse(
    job: "type[AnalysisJob[Any]]",
    paths: list[Path],
    out: Path,
    settings: dict[str, Any],
    measure: str,
) -> Outcome:
    """Run the job and, where there are labels, print its scores. `measure` is the main one."""
    from torchsep.batch.plan import plan
    from torchsep.batch.runner import run_job

    ledger = run_job(job, job.with_labels(plan(paths, out), settings["reference"]), out, settings)
    scores = {
        item.name.as_posix(): r["accuracy"] for item, r in ledger.records.items() if "accuracy" in r
    }
    if not scores:
        return Outcome(len(ledger.failures))
    means = {
        name: fmean(row[name] for row in scores.values()) for name in next(iter(scores.values()))
    }
    rows = [*scores.items(), *[("mean", means)] * (len(scores) > 1)]
    header = ["file", *(name.replace("_", " ") for name in means)]
    console.table(header, [(name, *row.values()) for name, row in rows], decimals=3)
    return Outcome(len(ledger.failures), means[measure], measure.replace("_", " "))
