"""Say which notes are played.

Writes OUT/<name>.mid, on the grid of the music's bars, and OUT/<name>.notes.csv:
onset,offset,midi,velocity. A song gets a track for each stem, and a drum kit also gets
OUT/<name>.drums.csv: onset,piece,velocity. With sources there is a track for each player, named
after the instrument, and a column called part.

examples:
  torchsep transcribe quartet.wav -o out plot=true report=true
  torchsep transcribe song.mp3 -o out quantise=16
  torchsep transcribe quartet.wav -o out sources=4 tempo=92
  torchsep transcribe quartet.wav -o out reference=played.mid
  torchsep transcribe takes/ -o out tuning=415 onset_threshold=0.6
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from torchsep.analysis.beats import BeatTracker
from torchsep.analysis.notes import Transcriber
from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import read_blocks
from torchsep.audio.files.streams import Recording
from torchsep.audio.waveforms import headroom
from torchsep.batch.job import Clip, padded
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result
from torchsep.commands._analysis import AnalysisJob, analyse
from torchsep.dsp.pieces import Piece, pieces
from torchsep.errors import check_count, check_number
from torchsep.labels.grid import Grid
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import read_notes, write_notes
from torchsep.labels.strokes import write_strokes
from torchsep.metrics.notes import note_scores
from torchsep.separation.instrumentation import InstrumentAssigner
from torchsep.separation.parts import Mixture
from torchsep.separation.transcription import Arranger


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    check_number("tolerance", settings["tolerance"])
    if settings["tempo"] != "auto":
        check_number("tempo", settings["tempo"], 10, 1000)
    if settings["quantise"] is not None:
        check_count("quantise", settings["quantise"], 1, 128)
    return analyse(TranscribeJob, paths, out, settings, "f_measure")


class TranscribeJob(AnalysisJob[dict[str, Any]]):
    """Its values are the curves of the ``whole``, of its ``pulse`` and of any stems, by name."""

    command, activity, tag, margin = "transcribe", "Transcribing", "notes", 5.0
    module: Transcriber

    def build(self, settings: Mapping[str, Any]) -> nn.Module:
        self.assigner = (
            None
            if settings["sources"] is None
            else self.adopt(InstrumentAssigner(settings["sources"], settings["classes"]))
        )
        self.arranger, self.tracker = self.adopt(Arranger(settings)), self.adopt(BeatTracker())
        return self.arranger.notes

    def compute(self, clips: Sequence[Clip]) -> list[dict[str, Any]]:
        (waveforms, lengths), rate, found = padded(clips), clips[0].audio.sample_rate, []
        waveforms = (waveforms * headroom(waveforms)).to(self.device)
        for clip, x, route, roll, pulse in zip(
            clips,
            waveforms,
            self.arranger.routes(Mixture(waveforms, rate, lengths=lengths)),
            self.each(self.module, self.module.roll, clips),
            self.each(self.tracker, self.tracker.pulse, clips),
            strict=True,
        ):
            own, tuning = x[:, : clip.audio.layout.length], float(roll.tuning[0])
            found.append(
                {"whole": roll, "pulse": pulse, **self.arranger.tracks(own, rate, route, tuning)}
            )
        return found

    def sampler(self, clip: Clip) -> ExcerptSampler:
        return ExcerptSampler(12, 3 * clip.audio.sample_rate)

    def listener(self, recording: Recording | None = None) -> Callable[..., Any]:
        assert recording
        excerpts, roll = recording.excerpts().to(self.device), self.module.listener(recording)
        (route,) = self.arranger.routes(
            Mixture(excerpts * headroom(excerpts), recording.layout.sample_rate)
        )

        def listen(x: Tensor, rate: int) -> dict[str, Any]:
            whole = roll(x, rate)
            tracks = self.arranger.tracks(x, rate, route, float(whole.tuning[0]))
            return {"whole": whole, "pulse": self.tracker.pulse(x, rate), **tracks}

        return listen

    def write(self, clip: Clip, value: dict[str, Any], result: Result) -> dict[str, Any]:
        notes, beats = (
            self.arranger.decode(value["whole"], value),
            self.tracker.decode(value["pulse"]),
        )
        name, labels, tempo = clip.item.name.name, None, self.settings["tempo"]
        if self.assigner and not notes.players:
            notes = self.assigner(notes, partial(_pieces, clip), clip.audio.sample_rate)
        table = self.path(clip, result, "csv")
        write_notes(table, notes if self.assigner else replace(notes, part=None))
        if notes.drums:
            write_strokes(result.path(f"{name}.drums.csv"), notes.drums)
        grid = Grid.of(beats.times, beats.positions) if tempo == "auto" else None
        write_midi(
            result.path(f"{name}.mid"),
            notes.parts(),
            tuning=float(notes.tuning),
            tempo=grid or (120 if tempo == "auto" else tempo),
            quantise=self.settings["quantise"],
        )
        shown = beats if grid else None
        record: dict[str, Any] = {
            "notes": len(notes),
            "tuning": round(440 * 2 ** (float(notes.tuning) / 12), 1),
        }
        record |= {"tempo": round(beats.tempo, 2)} if grid else {}
        record |= {"strokes": len(notes.drums)} if notes.drums else {}
        record |= {"parts": notes.players} if notes.part is not None else {}
        if path := clip.item.references.get("labels"):
            seconds = value["whole"].sounding.shape[-1] * value["whole"].hop
            labels = read_notes(path, seconds, clip.item.path.stem)
            written = read_notes(table, seconds) if len(notes) else notes  # rounded as users see it
            record["accuracy"] = vars(
                note_scores(written, labels, tolerance=self.settings["tolerance"])
            )
        if self.settings["plot"]:
            from torchsep.report.analysis import plot_notes

            figure = plot_notes(
                clip.audio.waveform, clip.audio.sample_rate, notes, reference=labels, beats=shown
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
                beats=shown,
            )
            self.path(clip, result, "html").write_text(page, "utf-8")
        return record


def _pieces(clip: Clip) -> Iterator[Piece]:
    blocks = [clip.audio] if clip.whole else read_blocks(clip.path, warn=False)
    return pieces(
        (own.waveform * headroom(own.waveform) for own in blocks), 30 * clip.audio.sample_rate
    )
