"""Score stems against their true sources: evaluate REFERENCES ESTIMATES.

Each is a track's folder, with one file per source, or a tree of them. Stems are matched by name,
or else so that they score best. Writes OUT/scores.csv, OUT/summary.json and, in museval's format,
OUT/<track>.json.

examples:
  torchsep evaluate tracks/ out/ -o scores
  torchsep evaluate tracks/ out/ -o scores metrics=[v4,v3,windowed]
  torchsep evaluate tracks/song out/song -o scores engine=museval
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome
from torchsep.errors import SettingError

GROUPS = ("engine", "executor")


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.evaluating import EvaluateJob, pair_tracks
    from torchsep.batch.results import to_json
    from torchsep.batch.runner import run_job
    from torchsep.batch.scores import aggregate, score_table, write_index
    from torchsep.batch.tables import Summary

    if len(paths) != 2:
        raise SettingError("evaluate takes two folders: the references, then the estimates")
    items = pair_tracks(paths[0], paths[1], out)
    summary = Summary(out / "scores.csv", (item.name for item in items), settings)
    ledger = run_job(EvaluateJob, items, out, settings)
    if not ledger.records:
        return Outcome(len(ledger.failures))
    header, rows = score_table(ledger.records)
    overall = aggregate(ledger.records)
    summary.write(header, rows, {"summary.json": to_json(overall)})
    if settings["report"]:
        write_index(ledger.records, out, settings, lambda name: Path(f"{name}.html"))
    console.table(header[:-1], [row[:-1] for row in rows])
    lines = [(name, entry["dB"], entry["aggregation"]) for name, entry in overall.items()]
    console.table(["metric", "dB", "aggregation"], lines, f"Over {len(ledger.records)} track(s):")
    return Outcome(len(ledger.failures), overall["si_sdr"]["dB"], "SI-SDR (dB)")
