"""Find the beats, the bars and the tempo.

Writes OUT/<name>.beats.txt. Each line is a time in seconds, a tab and the place in the bar from 1.

examples:
  torchsep beats song.mp3 -o out plot=true
  torchsep beats takes/ -o out reference=labels/
  torchsep beats samba.wav -o out tempo=[70,150] metre=2
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from torchsep.analysis.beats import BeatTracker, Pulse
from torchsep.audio.files.streams import Recording
from torchsep.batch.job import Clip
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands._analysis import AnalysisJob, analyse
from torchsep.errors import check_number
from torchsep.labels.events import read_beats, write_beats
from torchsep.metrics.events import beat_scores


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    check_number("tolerance", settings["tolerance"])
    check_number("skip", settings["skip"])
    return analyse(BeatJob, paths, out, settings, "f_measure")


class BeatJob(AnalysisJob[Pulse]):
    command, activity, group, tag = "beats", "Finding beats", "beat_tracker", "beats"
    suffix, margin = "txt", 8.0
    module: BeatTracker

    def listener(self, recording: Recording | None = None) -> Callable[..., Pulse]:
        return self.module.pulse

    def write(self, clip: Clip, value: Pulse, result: Result) -> dict[str, Any]:
        beats, labels = self.module.decode(value), None
        found = beats.times.numpy().round(3), beats.positions.numpy()
        write_beats(self.path(clip, result, "txt"), *found)
        record: dict[str, Any] = {"beats": len(beats), "tempo": round(beats.tempo, 2)}
        if path := clip.item.references.get("labels"):
            labels = read_beats(path, len(value.beat) * value.hop, clip.item.path.stem)
            options = {key: self.settings[key] for key in ("tolerance", "skip")}
            record["accuracy"] = beat_scores(*found, *labels, **options)
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_beats

            figure = plot_beats(
                clip.audio.waveform, clip.audio.sample_rate, beats, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        return record
