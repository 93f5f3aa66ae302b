"""Find where notes and strokes begin.

Writes OUT/<name>.onsets.txt, a time in seconds on each line.

examples:
  torchsep onsets drums.wav -o out plot=true
  torchsep onsets takes/ -o out reference=labels/
  torchsep onsets drums.wav -o out detector=published median=20 representation=cqt
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from torchsep.analysis.onsets import Onsets
from torchsep.batch.job import Clip
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands._analysis import AnalysisJob, analyse
from torchsep.errors import check_number
from torchsep.labels.events import read_onsets
from torchsep.metrics.events import merge_onsets, onset_scores


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    return analyse(OnsetJob, paths, out, settings, "f_measure")


class OnsetJob(AnalysisJob[Onsets]):
    command, activity, group, tag = "onsets", "Finding onsets", "detector", "onsets"
    suffix = "txt"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.tolerance = check_number("tolerance", settings["tolerance"])
        self.merge = check_number("merge", settings["merge"])

    def write(self, clip: Clip, value: Onsets, result: Result) -> dict[str, Any]:
        times, labels = [round(time, 4) for time in value.seconds().tolist()], None
        self.path(clip, result, "txt").write_text("".join(f"{time:.4f}\n" for time in times))
        record: dict[str, Any] = {"onsets": len(times)}
        if path := clip.item.references.get("labels"):
            labels = merge_onsets(
                read_onsets(path, float(value.times[-1]), clip.item.path.stem), self.merge
            )
            record["accuracy"] = vars(onset_scores(times, labels, tolerance=self.tolerance))
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_onsets

            figure = plot_onsets(
                clip.audio.waveform, clip.audio.sample_rate, value, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        return record
