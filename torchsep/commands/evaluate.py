"""Score stems against their true sources: evaluate REFERENCES ESTIMATES.

Each is a track's folder, with one file per source, or a tree of them. The references may also be
MUSDB18's stem files. Stems are matched by name, or else so that they score best. Writes
OUT/scores.csv, OUT/summary.json and, in museval's format, OUT/<track>.json.

examples:
  torchsep evaluate tracks/ out/ -o scores
  torchsep evaluate tracks/ out/ -o scores metrics=[v4,v3,windowed]
  torchsep evaluate tracks/song out/song -o scores engine=museval
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsep import __version__, config, console
from torchsep.audio.files.multiplexed import on_disk
from torchsep.audio.files.reading import Audio, read, with_track
from torchsep.audio.files.sources import true_sources
from torchsep.audio.files.tracks import find_tracks, folder_track, read_like, stem_file
from torchsep.batch.job import Clip, Job
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, is_result, to_json
from torchsep.batch.runner import run_job
from torchsep.batch.tables import Summary
from torchsep.commands._scores import aggregate, score_table, write_index
from torchsep.errors import InputError, SettingError, TorchsepWarning, check_count, check_number
from torchsep.metrics.bss import bss_eval_sources, bss_eval_windowed
from torchsep.metrics.matching import match_stems, pooled, summed
from torchsep.metrics.offsets import advanced, find_offsets

#: The columns of scores.csv that each entry of ``metrics`` adds.
COLUMNS = {
    "v4": ("sdr", "isr", "sir", "sar"),
    "v3": ("sdr_v3", "sir_v3", "sar_v3"),
    "windowed": ("sdr_windowed", "sir_windowed", "sar_windowed"),
}
_MAX_SIGNALS = 32  # sources times channels; the system to solve then takes 2 GB


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if len(paths) != 2:
        raise SettingError("evaluate takes two folders: the references, then the estimates")
    items = pair_tracks(paths[0], paths[1], out)
    summary = Summary(out / "scores.csv", (item.name for item in items), settings)
    ledger = run_job(EvaluateJob, items, out, settings)
    if not ledger.records:
        return ledger.outcome()
    header, rows = score_table(ledger.records)
    overall = aggregate(ledger.records)
    summary.write(header, rows, {"summary.json": to_json(overall)})
    if settings["report"]:
        write_index(ledger.records, out, settings, lambda name: Path(f"{name}.html"))
    console.table(header[:-1], [row[:-1] for row in rows])
    lines = [(name, entry["dB"], entry["aggregation"]) for name, entry in overall.items()]
    console.table(["metric", "dB", "aggregation"], lines, f"Over {len(ledger.records)} track(s):")
    return ledger.outcome(overall["si_sdr"]["dB"], "SI-SDR (dB)")


def pair_tracks(references: Path, estimates: Path, out: Path) -> list[Item]:
    """Each track below `references`, with the stems at the same place below `estimates`."""
    if not estimates.is_dir() or not (references.is_dir() or stem_file(references)):
        file = references if estimates.is_dir() else estimates
        raise SettingError(f"{file} is a file; give the folder that holds a track's stems")
    items = []
    for track in find_tracks(references, skip=out):
        place, name = track.path.relative_to(references), track.name(references)
        # Stems that torchsep wrote into the tree are no references, unless they are asked for.
        if place.parts and any(is_result(references / p) for p in (place, *place.parents)):
            continue
        there = (estimates / candidate for candidate in (name, place, name.name))
        stems = next(filter(None, (folder_track(f).files for f in there if f.is_dir())), {})
        items.append(Item(on_disk(next(iter(track.files.values()))), name, track.files, stems))
    if not items:
        raise InputError(
            f"{references}: no tracks; give the references first, as folders with one audio file "
            "per source, and then the estimates"
        )
    return items


@dataclass(frozen=True)
class _Signals:
    """The `true` signals of the `sources`, the `stems`, and how many samples late each came."""

    true: Tensor
    sources: list[str]
    stems: Tensor
    offsets: dict[str, int]


class EvaluateJob(Job[dict[str, Any]]):
    command, activity = "evaluate", "Scoring"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device if device.type != "mps" else torch.device("cpu"))
        self.engine = config.instantiate(settings["engine"])
        self.window = check_number("window", settings["window"], 0.01)
        self.hop = check_number("hop", settings["hop"], 0.01)
        self.taps = check_count("taps", settings["taps"], 1, 2048)
        self.metrics = settings["metrics"]
        if not isinstance(self.metrics, list) or not set(self.metrics) <= set(COLUMNS):
            raise SettingError(f"metrics must be a list out of [{','.join(COLUMNS)}]")

    def load(self, item: Item) -> Clip:
        if not item.estimates:
            track = next(iter(item.references.values())).parent
            raise InputError(f"{track}: no estimates; put them in a folder {item.name}")
        mixture = (stem_file(item.path) or folder_track(item.path.parent)).mixture
        sources = true_sources(item.references, mixture)
        sources.check(longest := sources.longest)
        number = self.settings["audio_track"]
        estimates = {name: with_track(path, number) for name, path in item.estimates.items()}
        item = replace(item, references=sources.files, estimates=estimates)
        return Clip(item, longest, read(longest))

    def compute(self, clips: Sequence[Clip]) -> list[dict[str, Any]]:
        return [self._score(clip) for clip in clips]

    def write(self, clip: Clip, value: dict[str, Any], result: Result) -> dict[str, Any]:
        if "v4" in self.metrics:
            text = json.dumps(self._museval_json(value), indent=2)
            result.path(f"{clip.item.name.name}.json").write_text(text)
        if self.settings["report"]:
            result.path(f"{clip.item.name.name}.html").write_text(self._page(clip, value), "utf-8")
        return value

    def _signals(self, clip: Clip) -> _Signals:
        item, length, reach = (
            clip.item,
            clip.audio.layout.length,
            max(4096, clip.audio.sample_rate // 4),
        )
        groups = pooled(list(item.estimates), list(item.references))
        true = summed(read_like(item.references.values(), clip.audio.layout, clip.path), groups)
        files, spare = item.estimates.values(), reach * bool(self.settings["align"])
        stems = read_like(files, clip.audio.layout, clip.path, length=True, spare=spare)
        offsets = find_offsets(stems[..., :length], true, reach)
        stems = advanced(stems, offsets)[..., :length] if self.settings["align"] else stems
        return _Signals(true, list(groups), stems, dict(zip(item.estimates, offsets, strict=True)))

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
            curves |= vars(scores)
            summary |= {name: nanmedian(curve) for name, curve in vars(scores).items()}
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


def nanmedian(values: Tensor) -> Tensor:
    """Along the last axis, as NumPy's: midway between the two middle values."""
    return (values.nanmedian(-1).values - (-values).nanmedian(-1).values) / 2


def _note(reference: Tensor, estimate: Tensor, stem: str | None) -> str:
    if not reference.any():
        return "the reference is silent, so it has no score"
    if stem is None:
        return "no stem is left for this source, so it is scored as silence"
    return "" if estimate.any() else "the estimate is silent"
