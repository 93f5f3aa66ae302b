"""Give each job of a Hydra sweep a folder, and rank the jobs at the end.

Jobs may run in other processes or on other machines, so each leaves a note in its folder.
"""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from torchsep import console
from torchsep.batch.results import to_json
from torchsep.batch.staging import write_atomically
from torchsep.batch.tables import Summary
from torchsep.filenames import folded, hashed

_NOTE = ".job.json"
_FORMAT_VERSION = 2
_MOST_STEMS = 5  # on the screen


@dataclass(frozen=True)
class Trial:
    """One job: the sweep it last ran in, its swept settings, its exit status and its `Outcome`."""

    sweep: str
    settings: dict[str, str]
    status: int
    score: float | None = None
    measure: str = ""
    scores: list[Any] = field(default_factory=list)

    def save(self, folder: Path) -> None:
        write_atomically(
            folder / _NOTE, to_json({"format_version": _FORMAT_VERSION, **asdict(self)})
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
    there = out.is_dir() and name in (own.name for own in out.resolve().iterdir())
    return out / (name if safe == name and (folded(name) == name or there) else hashed(safe, name))


def job_folders(out: Path) -> list[Path]:
    """Those of the sweep in `out`, if there is one."""
    every = sorted(out.resolve().iterdir()) if out.is_dir() else []
    return [out / own.name for own in every if own.is_dir() and (own / _NOTE).exists()]


def conclude(out: Path, sweep: str) -> int:
    """Sum up all jobs in `out`, earlier ones too. Returns how many of this sweep failed."""
    trials = {}
    for folder in job_folders(out):
        try:
            note = json.loads((folder / _NOTE).read_bytes())
            fields = {key: value for key, value in note.items() if key != "format_version"}
            trials[folder.name] = Trial(**fields)
        except (OSError, ValueError, TypeError, AttributeError):
            console.warn(f"{folder / _NOTE} is damaged, so that job is not ranked; run it again")
    if trials:
        latest = sorted(trials.values(), key=lambda trial: trial.sweep != sweep)
        _rank(out, trials, next((trial.measure for trial in latest if trial.measure), "score"))
    return sum(trial.status > 0 for trial in trials.values() if trial.sweep == sweep)


def _figures(trials: Mapping[str, Trial], metric: str) -> dict[str, Any]:
    """The `Figure` of each job that can be ranked, on the tracks and stems that all have."""
    from torchsep.metrics.statistics import Figure, Scores, common, figure

    systems = {name: Scores(trial.scores) for name, trial in trials.items() if trial.scores}
    if not systems:
        known = {
            n: t.score for n, t in trials.items() if t.score is not None and math.isfinite(t.score)
        }
        return {name: Figure(score, math.nan, math.nan, 0) for name, score in known.items()}
    whole = [own for name, own in systems.items() if not trials[name].status]
    shared = common(whole or systems.values(), metric)
    if any(len(own.cells(metric)) > len(shared) for own in whole):
        stems = ", ".join(sorted({stem for _, stem in shared if stem}))
        console.warn(
            f"the jobs differ, and are ranked on what all have: {stems or 'some of the files'}"
            if shared
            else "the jobs have no stem in common, so they are not ranked; see stems.csv"
        )
    return {
        name: figure({key: cells[key] for key in shared}, metric)
        for name, own in systems.items()
        if shared and shared <= (cells := own.cells(metric)).keys()
    }


def _rank(out: Path, trials: Mapping[str, Trial], metric: str) -> None:
    from torchsep.batch.comparison import Comparison, shown
    from torchsep.metrics.statistics import MEAN, Scores, title
    from torchsep.report.comparison import plot_sweep
    from torchsep.report.pages import index_page, png

    scores = _figures(trials, metric)
    names = sorted(
        trials, key=lambda n: (trials[n].status > 0, -scores[n].value if n in scores else math.inf)
    )
    systems = {name: Scores(trials[name].scores) for name in names if trials[name].scores}
    comparison = Comparison(systems, metric)
    each = {
        (n, stem): own
        for n, stem, kind, own in comparison.figures
        if kind == metric and stem not in ("", MEAN)
    }
    stems = [*dict.fromkeys(stem for _, stem in each)][:_MOST_STEMS]
    keys = [*dict.fromkeys(key for trial in trials.values() for key in trial.settings)]

    def row(place: int, name: str, score: Sequence[object], more: Sequence[object]) -> list[Any]:
        chosen, status = trials[name].settings, "failed" if trials[name].status else "done"
        return [
            place if name in scores else None,
            *(chosen.get(key, "") for key in keys),
            *score,
            status,
            *more,
        ]

    console.table(
        ["rank", *keys, title(metric), "status", *stems],
        [
            row(place, n, [shown(scores.get(n), 3)], [shown(each.get((n, s)), 2) for s in stems])
            for place, n in enumerate(names, 1)
        ],
    )
    header = ["rank", *keys, "score", "status", "folder", "metric", "low", "high", "tracks"]
    rows = [
        row(place, n, own[:1], [n, metric, *own[1:]])
        for place, n in enumerate(names, 1)
        for own in [scores.get(n, [None] * 4)]
    ]
    others, figure = comparison.files() if systems else {}, None
    if scores and keys:
        figure = plot_sweep([trials[n].settings for n in scores], [*scores.values()], title(metric))
        others["summary.png"] = png(figure)
    links = [page if (out / (page := f"{name}/index.html")).exists() else None for name in names]
    if any(links):
        others["index.html"] = index_page("Sweep", header, rows, links, figure)
    Summary(out / "summary.csv", trials, {"overwrite": False, "seed": None}).write(
        header, rows, others
    )
    console.note(f"The ranking is in {out / 'summary.csv'}")
