"""Split recordings into stems.

Writes OUT/<name>/<stem>.wav and manifest.json. A folder that holds mixture.wav and one file per
source is separated from its mixture alone, and scored.

examples:
  torchsep separate samba.wav -o out sources=3
  torchsep separate takes/ -o out method=nmfd method.model.frames=20
  torchsep separate song.mp3 -o out method=hpss format=flac bits=16
"""

from pathlib import Path
from statistics import fmean
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("method", "grouping", "phase")


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.plan import plan
    from torchsep.batch.separating import separate_items

    records, failed = separate_items(plan(paths, out, tracks=True), out, settings)
    scores = {name: record["scores"] for name, record in records.items() if "scores" in record}
    if not scores:
        return Outcome(failed)
    rows = [(name, row["source"], row["si_sdr"]) for name in scores for row in scores[name]]
    console.table(["track", "source", "SI-SDR (dB)"], rows)
    mean = fmean(fmean(row["si_sdr"] for row in track) for track in scores.values())
    console.say(f"Mean SI-SDR over sources, then tracks: {mean:.2f} dB")
    return Outcome(failed, mean, "SI-SDR (dB)")
