"""Split recordings into stems.

Writes OUT/<name>/<stem>.wav and manifest.json. A folder that holds mixture.wav and one file per
source is separated from its mixture alone, and scored.

examples:
  torchsep separate samba.wav -o out sources=3
  torchsep separate takes/ -o out method=nmfd method.model.frames=20
  torchsep separate song.mp3 -o out method=hpss format=flac bits=16
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("method", "grouping", "phase", "experiment", "executor")


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.plan import plan
    from torchsep.batch.runner import run_job
    from torchsep.batch.scores import aggregate, score_table, write_index
    from torchsep.batch.separating import SeparateJob

    ledger = run_job(SeparateJob, plan(paths, out, tracks=True), out, settings)
    if settings["report"]:
        write_index(ledger.records, out, settings, lambda name: name / "report.html")
    _, rows = score_table(ledger.records)
    if not rows:
        return Outcome(len(ledger.failures))
    console.table(["track", "source", "stem", "SI-SDR (dB)"], rows)
    mean = aggregate(ledger.records)["si_sdr"]["dB"]
    console.say(f"Mean SI-SDR over sources, then tracks: {mean:.2f} dB")
    return Outcome(len(ledger.failures), mean, "SI-SDR (dB)")
