"""Name the instrument in each file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchsep.batch.job import Clip, Job
from torchsep.batch.results import Result
from torchsep.networks.checkpoint import load
from torchsep.networks.classifiers import Classifier, Labels


class ClassifyJob(Job[Labels]):
    command, activity = "classify", "Classifying"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.classifier = load(str(settings["checkpoint"]), Classifier).to(device)
        self.modules = [self.classifier]

    def compute(self, clips: Sequence[Clip]) -> list[Labels]:
        return [
            self.classifier.classify(c.audio.waveform.to(self.device), c.audio.sample_rate)
            for c in clips
        ]

    def write(self, clip: Clip, value: Labels, result: Result) -> dict[str, Any]:
        label, confidence = value.best()
        return {"label": label, "confidence": confidence}
