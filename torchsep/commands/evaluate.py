"""Score stems against their true sources: evaluate REFERENCES ESTIMATES...

Each is a track's folder, with one file per source, or a tree of them. The references may also be
MUSDB18's stem files, and a sweep's folder stands for its jobs. Writes OUT/scores.csv for each
track, stems.csv and comparison.csv with 95% intervals, and the table in Markdown and LaTeX.

examples:
  torchsep evaluate tracks/ out/ -o scores
  torchsep evaluate musdb/test a/ b/ sweep/ -o scores metric=usdr
  torchsep evaluate tracks/ out/ -o scores metrics=[v4,v3,windowed]
  torchsep evaluate tracks/ a/ b/ -o scores ratings=answers/
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsep import __version__, config, console, process
from torchsep.audio.files.reading import Audio, Layout
from torchsep.batch.comparison import Comparison
from torchsep.batch.job import Clip, Job
from torchsep.batch.ledger import Ledger
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, to_json
from torchsep.batch.runner import run_job
from torchsep.batch.tables import Summary
from torchsep.commands._ratings import read_ratings
from torchsep.commands._scores import Records, score_rows, score_table, write_index
from torchsep.commands._systems import Pairing, Signals, find_systems, system_folders
from torchsep.errors import (
    InputError,
    SettingError,
    TorchsepWarning,
    check_choice,
    check_count,
    check_number,
)
from torchsep.metrics.bss import bss_eval_sources, bss_eval_windowed
from torchsep.metrics.matching import match_stems
from torchsep.metrics.statistics import Scores, aggregation
from torchsep.urls import as_path

#: The columns of scores.csv that each entry of ``metrics`` adds.
COLUMNS = {
    "v4": ("sdr", "isr", "sir", "sar"),
    "v3": ("sdr_v3", "sir_v3", "sar_v3"),
    "windowed": ("sdr_windowed", "sir_windowed", "sar_windowed"),
}
_SHOWN = 40  # rows of single tracks on the screen
_MAX_SIGNALS = 32  # sources times channels; the system to solve then takes 2 GB


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    systems, metric = find_systems("evaluate", paths, out), _metric(settings)
    places = {}
    for system, folder in system_folders([*systems]).items():
        for track in systems[system]:
            # museval loads a system's results from a folder called test.
            below = track.name if track.name.parts[:-1][:1] == ("test",) else "test" / track.name
            item = track if len(systems) == 1 else replace(track, name=folder / below)
            places[item] = system, track
    rated = (
        {}
        if settings["ratings"] is None
        else read_ratings(as_path(str(settings["ratings"])), [*systems])
    )
    summary = Summary(out / "scores.csv", (item.name for item in places), settings)

    def by_system(ledger: Ledger) -> dict[str, Records]:
        found: dict[str, Any] = {system: {} for system in systems}
        for item, record in ledger.records.items():
            found[places[item][0]][places[item][1]] = record
        return found

    def compared(ledger: Ledger) -> Comparison:
        scores = {system: score_rows(own) for system, own in by_system(ledger).items()}
        every = {
            name: Scores([*scores.get(name, ()), *rated.get(name, ())]) for name in scores | rated
        }
        return Comparison(every, metric)

    def summarise(ledger: Ledger) -> None:
        comparison, (header, rows) = compared(ledger), score_table(ledger.records)
        files, sizes = comparison.files(), [len(own["scores"]) for own in ledger.records.values()]
        if len(systems) == 1:
            files["summary.json"] = to_json(_overall(comparison.systems[next(iter(systems))]))
        else:
            whose = [
                places[item]
                for item, n in zip(ledger.records, sizes, strict=True)
                for _ in range(n)
            ]
            header = ["system", *header]
            rows = [
                [system, track.name.as_posix(), *row[1:]]
                for (system, track), row in zip(whose, rows, strict=True)
            ]
        summary.write(header, rows, files)
        if settings["report"]:
            write_index(ledger.records, out, settings, lambda name: Path(f"{name}.html"))

    ledger = run_job(EvaluateJob, [*places], out, settings, summarise)
    if not ledger.records:
        return ledger.outcome()
    comparison, (header, rows) = compared(ledger), score_table(ledger.records)
    if len(systems) == 1 and len(rows) <= _SHOWN:
        console.table(header[:-1], [row[:-1] for row in rows])
    for name in comparison.metrics:
        console.table(*comparison.table(name), f"{comparison.caption(name)}; {aggregation(name)}:")
    if len(systems) > 1:
        return ledger.outcome()
    scores, measure = score_rows(ledger.records), settings["metric"] or "si_sdr"
    return ledger.outcome(score=Scores(scores).overall(measure), measure=measure, scores=scores)


def _metric(settings: Mapping[str, Any]) -> str:
    """The one that the table shows."""
    metrics = settings["metrics"]
    if not isinstance(metrics, list) or not set(metrics) <= set(COLUMNS):
        raise SettingError(f"metrics must be a list out of [{','.join(COLUMNS)}]")
    known = ["si_sdr", "usdr", *(name for own in metrics for name in COLUMNS[own])]
    return check_choice(
        "metric", settings["metric"] or ("sdr" if "v4" in metrics else "si_sdr"), known
    )


def _overall(scores: Scores) -> dict[str, Any]:
    return {
        name: {"dB": scores.overall(name), "aggregation": aggregation(name)}
        for name in scores.values
    }


class EvaluateJob(Job[dict[str, Any]]):
    command, activity = "evaluate", "Scoring"
    large = True

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device if device.type != "mps" else torch.device("cpu"))
        self.engine = config.instantiate(settings["engine"])
        self.window = check_number("window", settings["window"], 0.01)
        self.hop = check_number("hop", settings["hop"], 0.01)
        self.taps = check_count("taps", settings["taps"], 1, 2048)
        self.metrics = settings["metrics"]

    @classmethod
    def output(cls, out: Path, item: Item) -> Path:
        return out / f"{item.name}.json"

    def written(self, layout: Layout) -> int:
        return 3000 + 2500 * layout.length // layout.sample_rate

    def result(self, item: Item) -> Result:
        """museval takes every ``.json`` below ``test`` for a track, so there no record is one."""
        folder, record = self.out / item.name.parent, f".{item.name.name}.evaluate.json"
        if "test" in item.name.parts[:-1] and not (folder / record).exists():
            record = record.removesuffix(".json")
        return Result(
            folder, self.settings, item.files, record=record, extras=self.extras(), root=self.out
        )

    def load(self, item: Item) -> Clip:
        """Its samples are read only when its turn comes, so that memory holds one track."""
        own = Pairing.of(item, self.settings["audio_track"])
        shape = torch.zeros(()).expand(own.layout.channels, own.layout.length)
        return Clip(own.item, own.longest, Audio(shape, own.layout.sample_rate))

    def compute(self, clips: Sequence[Clip]) -> list[dict[str, Any]]:
        process.release_memory()
        return [self._score(clip) for clip in clips]

    def write(self, clip: Clip, value: dict[str, Any], result: Result) -> dict[str, Any]:
        if "v4" in self.metrics:
            text = json.dumps(self._museval_json(value), indent=2)
            for folder in ["", *["test/"] * (len(clip.item.name.parts) == 1)]:
                result.path(f"{folder}{clip.item.name.name}.json").write_text(text)
        if self.settings["report"]:
            result.path(f"{clip.item.name.name}.html").write_text(self._page(clip, value), "utf-8")
        return value

    def _signals(self, clip: Clip) -> Signals:
        return Pairing(clip.item, clip.path, clip.audio.layout).signals(
            align=bool(self.settings["align"])
        )

    def _page(self, clip: Clip, value: dict[str, Any]) -> str:
        from torchsep.report.pages import separation_page

        item, length = clip.item, round(self.long("seconds") * clip.audio.sample_rate)
        signals = self._signals(clip)
        true, stems = signals.true[..., :length], signals.stems[..., :length]
        return separation_page(
            item.name.as_posix(),
            Audio(true.sum(0), clip.audio.sample_rate),
            dict(zip(item.estimates, stems, strict=True)),
            references=dict(zip(signals.sources, true, strict=True)),
            scores=value["scores"],
            whole=length >= clip.audio.layout.length,
        )

    def _score(self, clip: Clip) -> dict[str, Any]:
        item, rate = clip.item, clip.audio.sample_rate
        signals = self._signals(clip)
        true, stems = signals.true.to(self.device), signals.stems.to(self.device)
        if self.metrics and len(true) * true.shape[1] > _MAX_SIGNALS:
            raise InputError(
                f"over {_MAX_SIGNALS} channels in all are too many for BSS Eval; use metrics=[]"
            )
        names = list(item.estimates)
        matches = match_stems(stems, names, true, signals.sources)
        found = torch.stack([0 * stems[0] if m.stem is None else stems[m.stem] for m in matches])
        rows: list[dict[str, Any]] = [match.row(names) for match in matches]
        for row, reference, estimate in zip(rows, true, found, strict=True):
            row["note"] = _note(reference, estimate, row["stem"])
            path = item.references.get(row["source"], item.path.parent)
            if lag := signals.offsets.get(row["stem"]):
                remedy = "that was removed" if self.settings["align"] else "align=true removes that"
                row["note"] = (
                    f"the estimate is {abs(lag)} samples {'late' if lag > 0 else 'early'}; {remedy}"
                )
                path = item.estimates[row["stem"]]
            if row["note"]:
                warnings.warn(f"{path}: {row['note']}", TorchsepWarning, stacklevel=1)

        curves: dict[str, Tensor] = {}
        summary: dict[str, Tensor] = {}
        if "v4" in self.metrics:
            scores = self.engine(
                found, true, round(self.window * rate), round(self.hop * rate), taps=self.taps
            )
            kept = _audible(found, true, round(self.window * rate), round(self.hop * rate))
            curves |= {
                name: curve.where(kept.to(curve.device), torch.nan)
                for name, curve in vars(scores).items()
            }
            summary |= {name: nanmedian(curve) for name, curve in curves.items()}
        if "v3" in self.metrics:
            whole = bss_eval_sources(found, true, taps=self.taps)
            summary |= {f"{name}_v3": value for name, value in vars(whole).items()}
        if "windowed" in self.metrics:
            for name, curve in vars(bss_eval_windowed(found, true, rate, taps=self.taps)).items():
                curves[f"{name}_windowed"], summary[f"{name}_windowed"] = curve, curve.nanmean(-1)
        for index, row in enumerate(rows):
            row.update({name: float(values[index]) for name, values in summary.items()})
        return {
            "scores": rows,
            "offsets": signals.offsets,
            "curves": {name: curve.tolist() for name, curve in curves.items()},
        }

    def _museval_json(self, value: dict[str, Any]) -> dict[str, Any]:
        def frames(source: int) -> list[dict[str, Any]]:
            curves = zip(*(value["curves"][name][source] for name in COLUMNS["v4"]), strict=True)
            return [
                {
                    "time": index * self.hop,
                    "duration": self.window,
                    # As museval does, which writes no infinity.
                    "metrics": {
                        n.upper(): round(v + 0 * v, 5)
                        for n, v in zip(COLUMNS["v4"], values, strict=True)
                    },
                }
                for index, values in enumerate(curves)
            ]

        targets = [
            {"name": row["source"], "frames": frames(i)} for i, row in enumerate(value["scores"])
        ]
        return {"targets": targets, "museval_version": f"torchsep {__version__}"}


def _audible(estimate: Tensor, reference: Tensor, window: int, hop: int) -> Tensor:
    """The windows that museval scores: those in which no signal is silent that ever sounds."""
    sounds = torch.stack([own.sum(0) != 0 for own in (*estimate, *reference)])
    windows = sounds.unfold(-1, min(window, sounds.shape[-1]), hop).any(-1)
    return (windows | ~sounds.any(-1, keepdim=True)).all(0)


def nanmedian(values: Tensor) -> Tensor:
    """Along the last axis, as NumPy's: midway between the two middle values."""
    return (values.nanmedian(-1).values - (-values).nanmedian(-1).values) / 2


def _note(reference: Tensor, estimate: Tensor, stem: str | None) -> str:
    if not reference.any():
        return "the reference is silent, so it has no score"
    if stem is None:
        return "no stem is left for this source, so it is scored as silence"
    return "" if estimate.any() else "the estimate is silent"
