"""Track the fundamental frequency.

Writes OUT/<name>.f0.csv: seconds,hertz with 0 where nothing pitched sounds.

examples:
  torchsep pitch voice.wav -o out plot=true
  torchsep pitch voice.wav -o out reference=voice.f0.csv
  torchsep pitch song.mp3 -o out tracker=melody
  torchsep pitch quartet.wav -o out voices=4
"""

from pathlib import Path
from typing import Any

from torchsep.batch.job import Clip
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands._analysis import AnalysisJob, analyse
from torchsep.features.pitch import Pitch
from torchsep.labels.events import read_pitch
from torchsep.metrics.events import pitch_scores


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    return analyse(PitchJob, paths, out, settings, "raw_pitch_accuracy")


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
            labels = read_pitch(path, float(times[-1]), clip.item.path.stem)
            record["accuracy"] = vars(pitch_scores(times, hertz[0], *labels))
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_pitch

            figure = plot_pitch(
                clip.audio.waveform, clip.audio.sample_rate, value, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        return record
