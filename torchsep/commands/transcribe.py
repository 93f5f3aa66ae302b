"""Say which notes are played.

Writes OUT/<name>.mid, and OUT/<name>.notes.csv: onset,offset,midi,velocity. With sources there is a
track for each player, named after the instrument, and a column called part.

examples:
  torchsep transcribe quartet.wav -o out plot=true report=true
  torchsep transcribe quartet.wav -o out sources=4 tempo=92
  torchsep transcribe quartet.wav -o out reference=played.mid
  torchsep transcribe takes/ -o out tuning=415 onset_threshold=0.6
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from torchsep.analysis.notes import Roll, Transcriber
from torchsep.api import build_transcriber
from torchsep.audio.files.reading import read_blocks
from torchsep.audio.files.streams import Recording
from torchsep.audio.waveforms import headroom
from torchsep.batch.job import Clip
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands._analysis import AnalysisJob, analyse
from torchsep.dsp.pieces import Piece, pieces
from torchsep.errors import check_number
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import read_notes, write_notes
from torchsep.metrics.notes import note_scores
from torchsep.separation.instrumentation import InstrumentAssigner


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    check_number("tolerance", settings["tolerance"])
    check_number("tempo", settings["tempo"], 10, 1000)
    return analyse(TranscribeJob, paths, out, settings, "f_measure")


class TranscribeJob(AnalysisJob[Roll]):
    command, activity, tag = "transcribe", "Transcribing", "notes"
    module: Transcriber

    def build(self, settings: Mapping[str, Any]) -> nn.Module:
        self.assigner = (
            None
            if settings["sources"] is None
            else self.adopt(InstrumentAssigner(settings["sources"], settings["classes"]))
        )
        return build_transcriber(settings)

    def listener(self, recording: Recording | None = None) -> Callable[[Tensor, int], Roll]:
        return self.module.listener(recording) if recording else self.module.roll

    def write(self, clip: Clip, value: Roll, result: Result) -> dict[str, Any]:
        notes, name, labels = self.module.decode(value), clip.item.name.name, None
        if self.assigner:
            notes = self.assigner(notes, partial(_pieces, clip), clip.audio.sample_rate)
        write_notes(table := self.path(clip, result, "csv"), notes)
        write_midi(
            result.path(f"{name}.mid"),
            notes.parts(),
            tuning=float(notes.tuning),
            tempo=self.settings["tempo"],
        )
        record: dict[str, Any] = {
            "notes": len(notes),
            "tuning": round(440 * 2 ** (float(notes.tuning) / 12), 1),
        }
        if self.assigner:
            record["parts"] = notes.players
        if path := clip.item.references.get("labels"):
            seconds = value.sounding.shape[-1] * value.hop
            labels = read_notes(path, seconds, clip.item.path.stem)
            written = read_notes(table, seconds) if len(notes) else notes  # rounded as users see it
            record["accuracy"] = vars(
                note_scores(written, labels, tolerance=self.settings["tolerance"])
            )
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_notes

            figure = plot_notes(
                clip.audio.waveform, clip.audio.sample_rate, notes, reference=labels
            )
            figure.savefig(self.path(clip, result, "png"))
        if self.settings["report"]:
            from torchsep.report.pages import notes_page

            page = notes_page(
                clip.item.name.as_posix(),
                clip.audio,
                notes,
                reference=labels,
                scores=record.get("accuracy"),
                whole=clip.whole,
            )
            self.path(clip, result, "html").write_text(page, "utf-8")
        return record


def _pieces(clip: Clip) -> Iterator[Piece]:
    blocks = [clip.audio] if clip.whole else read_blocks(clip.path, warn=False)
    return pieces(
        (own.waveform * headroom(own.waveform) for own in blocks), 30 * clip.audio.sample_rate
    )
