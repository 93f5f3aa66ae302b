"""Say which instrument each recording holds.

Writes OUT/labels.csv: file,label,confidence, the family and two runners-up. Silence gets no label,
and a sound that fits no class is unknown. The shipped models are instruments, notes (saxophones,
oboe, clarinet, flute and contrabass) and percussion (ten Brazilian instruments).

examples:
  torchsep classify note.wav takes/ -o out
  torchsep classify takes/ -o out classes=[violin,cello,brass]
  torchsep classify trio.wav -o out mixture=true
  torchsep classify solos/ -o out checkpoint=percussion
  torchsep classify takes/ -o out checkpoint=run/model.ckpt
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchsep import console
from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Audio
from torchsep.audio.waveforms import headroom
from torchsep.batch.job import Clip, Job, Progress, padded
from torchsep.batch.ledger import Ledger
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.batch.tables import Summary
from torchsep.networks.classification.base import Labels
from torchsep.separation.instrumentation import Classify

_SHOWN = 40
_COLUMNS = (
    "label",
    "confidence",
    "family",
    "second",
    "second_confidence",
    "third",
    "third_confidence",
)


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    items = plan(paths, out)
    summary = Summary(out / "labels.csv", (item.name for item in items), settings)

    def summarise(ledger: Ledger) -> None:
        summary.write(["file", *_COLUMNS], _rows(ledger))

    ledger = run_job(ClassifyJob, items, out, settings, summarise)
    if rows := _rows(ledger):
        console.table(["file", *_COLUMNS[:4]], [row[:5] for row in rows[:_SHOWN]])
    if len(rows) > _SHOWN:
        console.say(f"All {len(rows)} are in {summary.path}")
    return ledger.outcome()


def _rows(ledger: Ledger) -> list[tuple[Any, ...]]:
    return [
        (str(item.path), *map(own.get, _COLUMNS))
        for item, record in ledger.records.items()
        for own in (record, *record.get("others", ()))
    ]


class ClassifyJob(Job[Labels]):
    command, activity = "classify", "Classifying"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.classify = self.adopt(Classify(settings))
        self.slack = None if settings["mixture"] else 0.25 * self.classify.classifier.takes_padding
        self.footprint = 400

    @classmethod
    def output(cls, out: Path, item: Item) -> Path:
        return out / "labels.csv"

    def compute(self, clips: Sequence[Clip]) -> list[Labels]:
        waveforms, lengths = padded(clips)
        waveforms, rate = (
            (waveforms * headroom(waveforms)).to(self.device),
            clips[0].audio.sample_rate,
        )
        if self.settings["mixture"]:
            return [self.classify(waveform, rate) for waveform in waveforms]
        labels = self.classify(waveforms, rate, lengths)
        return [Labels(own[None], labels.classes) for own in labels.probabilities.cpu()]

    def compute_long(self, clip: Clip, progress: Progress) -> Labels:
        """By excerpts from all over the recording."""
        rate = clip.audio.sample_rate
        sampler = ExcerptSampler(round(self.long("seconds") / 3), 3 * rate)
        excerpts = self.recording(clip, sampler).excerpts()
        return self.compute([Clip(clip.item, clip.path, Audio(excerpts[0], rate))])[0]

    def write(self, clip: Clip, value: Labels, result: Result) -> dict[str, Any]:
        first, *others = (_row(value, index) for index in range(len(value.probabilities)))
        return first | ({"others": others} if others else {})


def _row(labels: Labels, index: int) -> dict[str, Any]:
    runners_up = [cell for own in labels.ranked(index)[1:3] for cell in own]
    return dict(
        zip(_COLUMNS, [*labels.best(index), labels.family[index], *runners_up], strict=False)
    )
