"""Say which instrument each recording holds.

Writes OUT/labels.csv: file,label,confidence. Silence gets no label. The shipped models are notes
(saxophones, oboe, clarinet, flute and contrabass) and percussion (ten Brazilian instruments).

examples:
  torchsep classify note.wav takes/ -o out
  torchsep classify solos/ -o out checkpoint=percussion
  torchsep classify takes/ -o out checkpoint=run/model.ckpt
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchsep import console
from torchsep.audio.reading import Audio
from torchsep.audio.streams import Recording
from torchsep.batch.job import Clip, Job, Progress
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.batch.tables import Summary
from torchsep.networks.checkpoint import load
from torchsep.networks.classifiers import Classifier, Labels

_SHOWN = 40


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    items = plan(paths, out)
    summary = Summary(out / "labels.csv", (item.name for item in items), settings)
    ledger = run_job(ClassifyJob, items, out, settings)
    header = ["file", "label", "confidence"]
    rows = [
        (str(item.path), own["label"], own["confidence"]) for item, own in ledger.records.items()
    ]
    if rows:
        summary.write(header, rows)
        console.table(header, rows[:_SHOWN])
    if len(rows) > _SHOWN:
        console.say(f"All {len(rows)} are in {summary.path}")
    return ledger.outcome()


class ClassifyJob(Job[Labels]):
    command, activity = "classify", "Classifying"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.classifier = self.adopt(load(str(settings["checkpoint"]), Classifier))
        self.slack, self.footprint = 0, 1000

    def compute(self, clips: Sequence[Clip]) -> list[Labels]:
        waveforms = torch.stack([clip.audio.waveform for clip in clips]).to(self.device)
        labels = self.classifier.classify(waveforms, clips[0].audio.sample_rate)
        return [Labels(own, labels.classes) for own in labels.probabilities.cpu()]

    def compute_long(self, clip: Clip, progress: Progress) -> Labels:
        """By excerpts from all over the recording."""
        rate = clip.audio.sample_rate
        excerpts = Recording([clip.item.path]).excerpts(round(self.long("seconds") / 3), 3 * rate)
        return self.compute([Clip(clip.item, Audio(excerpts[0], rate))])[0]

    def write(self, clip: Clip, value: Labels, result: Result) -> dict[str, Any]:
        label, confidence = value.best()
        return {"label": label, "confidence": confidence}
