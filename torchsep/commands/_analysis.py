"""What the commands share that describe a recording over time, and score that against labels."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar

import torch
from torch import nn

from torchsep import config, console
from torchsep.analysis.streaming import curves, in_pieces
from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.streams import Recording
from torchsep.audio.waveforms import headroom
from torchsep.batch.job import Clip, Job, Progress, padded
from torchsep.batch.ledger import Ledger
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.batch.tables import Summary
from torchsep.commands._scores import write_index
from torchsep.errors import InputError, SettingError, check_choice
from torchsep.labels.files import label_file
from torchsep.parallel import pieces_at_once
from torchsep.urls import as_path

T = TypeVar("T")


class AnalysisJob(Job[T]):
    """Runs the module of the config group `group`. Its files are ``<name>.<tag>.*``."""

    group: str
    tag: str
    suffix = "csv"
    #: Seconds that the pieces of a long recording need on either side.
    margin = 2.0

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.module = self.adopt(self.build(settings))
        self.slack, self.footprint = 0.25 * getattr(self.module, "takes_padding", False), 400

    @classmethod
    def output(cls, out: Path, item: Item) -> Path:
        return out / f"{item.name}.{cls.tag}.{cls.suffix}"

    def build(self, settings: Mapping[str, Any]) -> nn.Module:
        module: nn.Module = config.instantiate(settings[self.group])
        return module

    def listener(self, recording: Recording | None = None) -> Callable[..., Any]:
        """What gives the curves of a batch of clips, or of each piece of a long `recording`."""
        return self.module

    @classmethod
    def with_labels(cls, items: Sequence[Item], reference: object) -> list[Item]:
        """Give each item its label file: `reference` itself, or its own in that folder."""
        if reference is None:
            return list(items)
        root = as_path(str(reference))
        if not root.exists():
            raise SettingError(f"reference={root}: no such file or folder")
        if not root.is_dir() and len(items) > 1:
            raise SettingError(
                f"reference={root} is one file; for {len(items)} inputs give a folder"
            )
        found = [cls._labels(root, item) if root.is_dir() else root for item in items]
        return [
            replace(item, references={"labels": path} if path else {})
            for item, path in zip(items, found, strict=True)
        ]

    @classmethod
    def _labels(cls, root: Path, item: Item) -> Path | None:
        names = item.name, Path(item.path.stem)
        return next(
            filter(None, (label_file(root / n.parent, n.name, cls.tag) for n in names)), None
        )

    def load(self, item: Item) -> Clip:
        if self.settings["reference"] is not None and not item.references:
            folder = self.settings["reference"]
            raise InputError(f"{item.path}: no labels; add {item.name}.{self.tag}.csv to {folder}")
        return super().load(item)

    def compute(self, clips: Sequence[Clip]) -> list[T]:
        return self.each(self.module, self.listener(), clips)

    def each(self, module: Any, listen: Callable[..., Any], clips: Sequence[Clip]) -> list[Any]:
        """The curves of each clip, from one call of `listen`, a method of `module`."""
        waveforms, lengths = padded(clips)
        rate, more = clips[0].audio.sample_rate, {"lengths": lengths} if lengths else {}
        found = listen((waveforms * headroom(waveforms)).to(self.device), rate, **more)
        counts = module.count_frames(lengths, rate) if lengths else [None] * len(clips)
        whole = {name: curve.cpu() for name, curve in curves(found).items()}
        return [
            replace(found, **{name: curve[index, ..., :count] for name, curve in whole.items()})
            for index, count in enumerate(counts)
        ]

    def sampler(self, clip: Clip) -> ExcerptSampler | None:
        """What picks the excerpts of a long recording, if `listener` needs some."""
        return None

    def compute_long(self, clip: Clip, progress: Progress) -> T:
        recording = self.recording(clip, self.sampler(clip))
        listen, seconds = self.listener(recording), self.long("seconds")
        at_once = pieces_at_once(self.module, self.device, clip.audio.waveform.numel())
        whole: T = in_pieces(
            listen, recording, seconds, self.device, progress, at_once, self.margin
        )
        return whole

    def path(self, clip: Clip, result: Result, suffix: str) -> Path:
        return result.path(f"{clip.item.name.name}.{self.tag}.{suffix}")


def analyse(
    job: type[AnalysisJob[Any]],
    paths: list[Path],
    out: Path,
    settings: dict[str, Any],
    measure: str,
) -> Outcome:
    """Run the job and, where there are labels, print its scores. `measure` is the main one."""
    items = job.with_labels(plan(paths, out), settings["reference"])
    summary = (
        score_summary(job.command, items, out, settings)
        if settings["reference"] is not None
        else None
    )

    def summarise(ledger: Ledger) -> None:
        if settings.get("report"):
            write_index(ledger.records, out, settings, lambda name: Path(f"{name}.{job.tag}.html"))
        if summary and (scores := _accuracies(ledger)):
            names = [*dict.fromkeys(name for row in scores.values() for name in row)]
            summary.write(
                ["file", *names], [(n, *map(row.get, names)) for n, row in scores.items()]
            )

    ledger = run_job(job, items, out, settings, summarise)
    if not (scores := _accuracies(ledger)) or summary is None:
        return ledger.outcome()
    names = [*dict.fromkeys(name for row in scores.values() for name in row)]
    means = {name: fmean(row[name] for row in scores.values() if name in row) for name in names}
    rows = [*scores.items(), *[("mean", means)] * (len(scores) > 1)]
    header = ["file", *(name.replace("_", " ") for name in means)]
    console.table(header, [(name, *map(row.get, names)) for name, row in rows], decimals=3)
    console.note(f"The scores are in {summary.path}")
    measure = check_choice("metric", settings["metric"] or measure, names)
    every = [(track, "", *own) for track, row in scores.items() for own in row.items()]
    return ledger.outcome(score=means[measure], measure=measure, scores=every)


def _accuracies(ledger: Ledger) -> dict[str, dict[str, float]]:
    records = ledger.records.items()
    return {item.name.as_posix(): own["accuracy"] for item, own in records if "accuracy" in own}


def score_summary(
    command: str, items: Sequence[Item], out: Path, settings: Mapping[str, Any]
) -> Summary:
    """``scores.csv``, or ``scores.<command>.csv`` where that holds other results.

    A run into a folder that already has scores must not fail for the table's sake.
    """
    subjects = [f"{command} {item.name}" for item in items]
    for name in ("scores.csv", f"scores.{command}.csv"):
        with suppress(InputError):
            return Summary(out / name, subjects, {**settings, "overwrite": False})
    key = hashlib.sha256("\n".join(sorted(subjects)).encode(errors="replace")).hexdigest()[:8]
    return Summary(out / f"scores.{command}.{key}.csv", subjects, settings)
