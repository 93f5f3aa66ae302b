"""Give each job of a Hydra sweep a folder, and rank the jobs at the end.

Jobs may run in other processes or on other machines, so each leaves a note in its folder.
"""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

from torchsep import console
from torchsep.batch.results import write_atomically
from torchsep.batch.tables import Summary
from torchsep.filenames import folded, hashed

_NOTE = ".job.json"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Trial:
    """One job: the sweep it last ran in, its swept settings, its exit status and its score."""

    sweep: str
    settings: dict[str, str]
    status: int
    score: float | None = None
    measure: str = ""

    def save(self, folder: Path) -> None:
        write_atomically(
            folder / _NOTE, json.dumps({"format_version": _FORMAT_VERSION, **asdict(self)})
        )


def swept(overrides: Sequence[str], given: Sequence[str]) -> dict[str, str]:
    """Those of a job's overrides that the sweeper chose, rather than the user gave for all."""
    parsed = OverridesParser.create().parse_overrides(list(given))
    fixed = {own.get_key_element() for own in parsed if not own.is_sweep_override()}
    pairs = (own.partition("=") for own in overrides)
    return {key.lstrip("+"): value for key, _, value in pairs if key not in fixed}


def job_folder(out: Path, settings: Mapping[str, str]) -> Path:
    """Such as ``method=nmf,sources=2``. It is the same in every rerun and for no other job.

    That also holds where the file system ignores case, so a name with capitals gets a hash.
    """
    name = ",".join(f"{key}={value}" for key, value in settings.items()) or "job"
    safe = re.sub(r"[^\w=,.+\[\]-]", "_", name)[:100].encode()[:240].decode(errors="ignore")
    # Releases up to 0.3.4 gave capitals no hash.
    there = out.is_dir() and name in (own.name for own in out.iterdir())
    return out / (name if safe == name and (folded(name) == name or there) else hashed(safe, name))


def conclude(out: Path, sweep: str) -> int:
    """Sum up all jobs in `out`, earlier ones too. Returns how many of this sweep failed."""
    trials = {}
    for path in sorted(out.glob(f"*/{_NOTE}")):
        try:
            note = json.loads(path.read_bytes())
            fields = {key: value for key, value in note.items() if key != "format_version"}
            trials[path.parent.name] = Trial(**fields)
        except (OSError, ValueError, TypeError, AttributeError):
            console.warn(f"{path} is damaged, so that job is not ranked; run it again")
    if not trials:
        return 0

    def rank(name: str) -> tuple[bool, float]:
        """A job that failed on some inputs was scored on fewer, so it ranks after the others."""
        score = trials[name].score
        return trials[name].status > 0, math.inf if score is None or math.isnan(score) else -score

    keys = list(dict.fromkeys(key for trial in trials.values() for key in trial.settings))
    measure = next((trial.measure for trial in trials.values() if trial.measure), "score")
    header = ["rank", *keys, "score", "status", "folder"]
    rows = [
        [
            place,
            *(trials[name].settings.get(key, "") for key in keys),
            trials[name].score,
            "failed" if trials[name].status else "done",
            name,
        ]
        for place, name in enumerate(sorted(trials, key=rank), 1)
    ]
    console.table(
        [measure if name == "score" else name for name in header[:-1]],
        [row[:-1] for row in rows],
        decimals=3,
    )

    from torchsep.report.pages import index_page, png
    from torchsep.report.sweeps import plot_sweep

    others: dict[str, str | bytes] = {}
    scored = [
        trial for trial in trials.values() if trial.score is not None and math.isfinite(trial.score)
    ]
    figure = (
        plot_sweep([t.settings for t in scored], [t.score or 0 for t in scored], measure)
        if scored and keys
        else None
    )
    if figure:
        others["summary.png"] = png(figure)
    pages = {
        name: page for name in trials for page in (f"{name}/index.html",) if (out / page).exists()
    }
    if pages:
        others["index.html"] = index_page(
            "Sweep", header, rows, [pages.get(str(row[-1])) for row in rows], figure
        )
    Summary(out / "summary.csv", trials, {"overwrite": False, "seed": None}).write(
        header, rows, others
    )
    console.note(f"The ranking is in {out / 'summary.csv'}")
    return sum(trial.status > 0 for trial in trials.values() if trial.sweep == sweep)
