"""Write onsets and pitch for files, and score them against labels."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import torch

from torchsep import config
from torchsep.analysis.labels import read_onsets, read_pitch
from torchsep.analysis.onsets import Onsets
from torchsep.analysis.pitch import Pitch
from torchsep.audio.streams import Recording
from torchsep.batch.job import Clip, Job, Progress
from torchsep.batch.plan import Item
from torchsep.batch.results import Result
from torchsep.errors import InputError, SettingError, check_number
from torchsep.metrics.events import merge_onsets, onset_scores, pitch_scores

T = TypeVar("T")

_MARGIN = 2.0  # seconds
_TEXT = (".txt", ".csv", ".tsv", ".lab")


class AnalysisJob(Job[T]):
    """Runs the module of the config group `group`. Its files are ``<name>.<tag>.*``."""

    group: str
    tag: str

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.module = self.adopt(config.instantiate(settings[self.group]))
        self.slack, self.footprint = 0, 1000

    @classmethod
    def with_labels(cls, items: Sequence[Item], reference: object) -> list[Item]:
        """Give each item its label file: `reference` itself, or its own in that folder."""
        if reference is None:
            return list(items)
        root = Path(str(reference)).expanduser()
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
        for name in (item.name, Path(item.path.stem)):
            for stem in (f"{name.name}.{cls.tag}", name.name):
                for path in sorted((root / name.parent).glob(f"{glob.escape(stem)}.*")):
                    if path.stem == stem and path.suffix.lower() in _TEXT:
                        return path
        return None

    def load(self, item: Item) -> Clip:
        if self.settings["reference"] is not None and not item.references:
            folder = self.settings["reference"]
            raise InputError(f"{item.path}: no labels; add {item.name}.{self.tag}.txt to {folder}")
        return super().load(item)

    def compute(self, clips: Sequence[Clip]) -> list[T]:
        waveforms = torch.stack([clip.audio.waveform for clip in clips]).to(self.device)
        found = self.module(waveforms, clips[0].audio.sample_rate)
        curves = _curves(found)
        return [
            replace(found, **{n: x[i].cpu() for n, x in curves.items()}) for i in range(len(clips))
        ]

    def compute_long(self, clip: Clip, progress: Progress) -> T:
        """Piece by piece, each with a margin of context on both sides."""
        recording, rate = Recording([clip.item.path]), clip.audio.sample_rate
        size, margin = round(self.long("seconds") * rate), round(_MARGIN * rate)
        kept, done = [], 0
        for piece in recording.pieces(size + 2 * margin, 2 * margin):
            progress(piece.start / recording.layout.length)
            found = self.module(piece.samples[0].to(self.device), rate)
            first = round(piece.start / rate / found.hop)
            end = round((piece.start + size + margin) / rate / found.hop)
            own, done = slice(done - first, None if piece.last else end - first), end
            kept.append({name: curve[..., own].cpu() for name, curve in _curves(found).items()})
        whole: T = replace(
            found, **{name: torch.cat([own[name] for own in kept], -1) for name in kept[0]}
        )
        return whole

    def path(self, clip: Clip, result: Result, suffix: str) -> Path:
        return result.path(f"{clip.item.name.name}.{self.tag}.{suffix}")


class OnsetJob(AnalysisJob[Onsets]):
    command, activity, group, tag = "onsets", "Finding onsets", "detector", "onsets"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.tolerance = check_number("tolerance", settings["tolerance"])
        self.merge = check_number("merge", settings["merge"])

    def write(self, clip: Clip, value: Onsets, result: Result) -> dict[str, Any]:
        times, labels = [round(time, 4) for time in value.seconds().tolist()], None
        self.path(clip, result, "txt").write_text("".join(f"{time:.4f}\n" for time in times))
        record: dict[str, Any] = {"onsets": len(times)}
        if path := clip.item.references.get("labels"):
            labels = merge_onsets(read_onsets(path, float(value.times[-1])), self.merge)
            record["accuracy"] = vars(onset_scores(times, labels, tolerance=self.tolerance))
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_onsets

            figure = plot_onsets(
                clip.audio.waveform, clip.audio.sample_rate, value, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        return record


class PitchJob(AnalysisJob[Pitch]):
    command, activity, group, tag = "pitch", "Tracking pitch", "tracker", "f0"

    def write(self, clip: Clip, value: Pitch, result: Result) -> dict[str, Any]:
        times, hertz = value.times.round(decimals=4), value.hertz.cpu().double().round(decimals=3)
        with self.path(clip, result, "csv").open("w") as file:
            for time, pitches in zip(times.tolist(), hertz.T.tolist(), strict=True):
                # mir_eval's format for several voices lists only those that sound.
                shown = pitches if len(pitches) == 1 else filter(None, pitches)
                print(f"{time:.4f}", *(f"{f:.3f}" if f else "0" for f in shown), sep=",", file=file)
        record: dict[str, Any] = {"voiced": float(hertz.any(0).double().mean())}
        labels = None
        if path := clip.item.references.get("labels"):
            labels = read_pitch(path, float(times[-1]))
            record["accuracy"] = vars(pitch_scores(times, hertz[0], *labels))
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_pitch

            figure = plot_pitch(
                clip.audio.waveform, clip.audio.sample_rate, value, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        return record


def _curves(found: Onsets | Pitch) -> dict[str, torch.Tensor]:
    return {name: value for name, value in vars(found).items() if isinstance(value, torch.Tensor)}
