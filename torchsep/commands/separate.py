"""Split recordings into stems.

Writes OUT/<name>/<stem>.wav and manifest.json. By default a song gives vocals, drums, bass and
other, a drum kit its five pieces, and other music a stem for each player. A folder that holds
mixture.wav and one file per source is separated from its mixture alone, and scored.

examples:
  torchsep separate song.mp3 -o out
  torchsep separate songs/ -o out keep=[vocals] format=mp3
  torchsep separate song.mp3 -o out 'remix={vocals:-6}'
  torchsep separate samba.wav -o out sources=3
  torchsep separate takes/ -o out method=nmfd method.model.frames=20
  torchsep separate quartet.wav -o out sources=4 label=true
  torchsep separate quartet.wav -o out score=quartet.mid
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchsep import config, console
from torchsep.analysis.alignment import Alignment
from torchsep.analysis.streaming import in_pieces
from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.sources import true_sources
from torchsep.audio.files.streams import Recording
from torchsep.audio.files.tracks import read_like
from torchsep.audio.files.writing import Encoding
from torchsep.batch.inputs import Input
from torchsep.batch.job import Clip, Job, Progress, padded
from torchsep.batch.ledger import Ledger
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.commands._scores import score_rows, score_table, write_index
from torchsep.commands._separated import Separated
from torchsep.errors import InputError, SettingError, TorchsepWarning
from torchsep.factor.model import FactorModel
from torchsep.labels import scores
from torchsep.metrics.statistics import Scores, title
from torchsep.parallel import pieces_at_once
from torchsep.separation.methods import build_pipeline
from torchsep.separation.parts import Mixture, WaveParts
from torchsep.separation.pipeline import LongRecording, Pipeline
from torchsep.separation.pitched.score_informed import Scored
from torchsep.separation.routing.router import Router

_EXCERPT = 3.0  # seconds of each excerpt that a long recording is learned from
_USUAL_SOURCES = 6


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    metric = settings["metric"] or "si_sdr"
    if metric not in ("si_sdr", "usdr"):
        raise SettingError(f"separate scores by si_sdr or usdr; for {metric} use torchsep evaluate")

    def summarise(ledger: Ledger) -> None:
        if settings["report"]:
            write_index(ledger.records, out, settings, lambda name: name / "report.html")

    ledger = run_job(SeparateJob, plan(paths, out, tracks=True), out, settings, summarise)
    for line in _summary([*ledger.records.values()]):
        console.say(line)
    header, rows = score_table(ledger.records)
    if not rows:
        return ledger.outcome()
    console.table([title(name) for name in header], rows)
    scores = score_rows(ledger.records)
    mean = Scores(scores).overall(metric)
    console.say(
        f"Mean {title(metric).removesuffix(' (dB)')} over sources, then tracks: {mean:.2f} dB"
    )
    return ledger.outcome(score=mean, measure=metric, scores=scores)


def _summary(records: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """For each route, how many recordings took it and which stems they got."""
    for route, count in Counter(own.get("route", "stems") for own in records).most_common():
        each = {tuple(own["stems"]) for own in records if own.get("route", "stems") == route}
        counts = " to ".join(map(str, sorted({min(map(len, each)), max(map(len, each))})))
        stems = ", ".join(each.pop()) if len(each) == 1 else f"{counts} stems"
        yield f"{route}{f' ({count} of {len(records)})' * (len(records) > 1)}: {stems}"


class SeparateJob(Job[Separated]):
    command, activity = "separate", "Separating"
    optional: ClassVar = {"save_components": "components/*"}

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.encoding = Encoding(settings["format"], settings["bits"], settings["bitrate"])
        self.pipeline, self.counted = self._built(settings), dict[int, Pipeline]()
        self.separator = self.adopt(self.pipeline.separator)
        if labeller := self.pipeline.naming.labeller:
            self.adopt(labeller)
        self.scored = next((m for m in self.separator.modules() if isinstance(m, Scored)), None)
        if self.scored and self.scored.score and not self.scored.score.is_file():
            raise SettingError(f"score={self.scored.score}: no such file")
        if not (settings["report"] or self.separator.needs_references or self.scored):
            sources = settings["sources"] if isinstance(settings["sources"], int) else 4
            self.slack = 0.25 if self.separator.takes_padding else 0
            self.footprint = 100 * (1 + sources) * (10 if settings["save_components"] else 1)

    def written(self, layout: Layout) -> int:
        """A song's four stems, unless the method or the settings say how many."""
        sources, keep = self.settings["sources"], self.settings["keep"]
        if isinstance(self.separator, Router) or not (names := self.separator.stem_names()):
            names = ("",) * (sources if isinstance(sources, int) else 4)
        count = 1 + (len(keep) if isinstance(keep, list) else 1) if keep else len(names)
        return 4000 + (count + bool(self.settings["remix"])) * self.encoding.size(layout)

    def scale(self, layout: Layout) -> float:
        """Each stem has all the channels, so many of both multiply."""
        many = layout.channels > 2 and isinstance(sources := self.settings["sources"], int)
        return super().scale(layout) * (min(1, _USUAL_SOURCES / sources) if many else 1)

    def result(self, item: Item) -> Result:
        inputs: list[Path | Input] = [*item.files, *self.checkpoints]
        inputs += [self._score(item)] if self.scored else []
        return Result(
            self.out / item.name, self.settings, inputs, extras=self.extras(), root=self.out
        )

    def load(self, item: Item) -> Clip:
        """With only the true sources as references. Ones that are of no use cost no stems."""
        clip = super().load(item)
        if not item.references:
            return clip
        try:
            sources = true_sources(item.references, clip.path)
            sources.check(clip.path)
        except InputError as error:
            if self.separator.needs_references or str(error).startswith(f"{clip.path}:"):
                raise
            warnings.warn(f"{item.name} is not scored: {error}", TorchsepWarning, stacklevel=1)
            return replace(clip, item=replace(item, references={}))
        return replace(clip, item=replace(item, references=sources.files))

    def kind(self, clip: Clip) -> int:
        """The number of sources that a track's references call for, or 0."""
        stated = {"sources", "method.sources"} & {*self.settings["given"]["keys"]}
        return 0 if stated else len(clip.item.references)

    def compute(self, clips: Sequence[Clip]) -> list[Separated]:
        for clip in clips:
            self.encoding.check(clip.audio.layout)
        first, (waveform, lengths) = clips[0], padded(clips)
        truth = None
        if self.separator.needs_references and first.item.references:
            truth = read_like(first.item.references.values(), first.audio.layout, first.path)
        alignment = self._aligned(first, None, lambda share: None)
        mixture = replace(
            self._mixture(first, waveform, truth), lengths=lengths, alignment=alignment
        )
        separation = self._pipeline(first).separate(mixture)
        (audio,), layouts = separation.blocks, [clip.audio.layout for clip in clips]
        # What waits to be written should hold no memory of the device, unless a report needs it.
        kept = replace(separation, blocks=()) if self.settings["report"] else separation.outline()
        return [
            Separated(kept, item, [own[..., : layout.length]], layout, alignment)
            for item, (own, layout) in enumerate(zip(audio.cpu(), layouts, strict=True))
        ]

    def compute_long(self, clip: Clip, progress: Progress) -> Separated:
        """Fit a plan to excerpts of the whole. It is applied to each piece as that is written."""
        rate, scale = clip.audio.sample_rate, self.scale(clip.audio.layout)
        count = max(2, round(scale * self.long("learn") / _EXCERPT))
        sampler = ExcerptSampler(count, round(_EXCERPT * rate))
        truth = clip.item.references.values() if self.separator.needs_references else ()
        recording = self.recording(clip, sampler, truth)
        self.encoding.check(recording.layout)
        alignment = self._aligned(clip, recording, lambda share: progress(share / 2))

        def at(start: int, samples: Tensor) -> Mixture:
            own = alignment and alignment.between(start / rate, (start + samples.shape[-1]) / rate)
            mixture = self._mixture(clip, samples[:1], samples[1:] if truth else None)
            return replace(mixture, alignment=own, start=start)

        def read(size: int, overlap: int) -> Iterator[Mixture]:
            for piece in recording.pieces(size, overlap):
                share = piece.start / recording.layout.length
                progress((1 + share) / 2 if alignment else share)
                yield replace(at(piece.start, piece.samples), continues=not piece.last)

        excerpts = recording.excerpts()
        heard = replace(at(0, excerpts), excerpts=math.ceil(excerpts.shape[-1] / sampler.size))
        long = LongRecording(
            read, max(4, min(1, 2 * scale) * self.long("piece")), self.settings["report"]
        )
        separation = self._pipeline(clip).separate(heard, long)
        blocks = (block[0] for block in separation.blocks)
        kept = separation if self.settings["report"] else separation.outline()
        return Separated(kept, 0, blocks, recording.layout, alignment)

    def write(self, clip: Clip, value: Separated, result: Result) -> dict[str, Any]:
        return value.write(clip, result, self.encoding, self.settings["report"])

    def _built(self, settings: Mapping[str, Any], *, by_content: bool = False) -> Pipeline:
        pipeline = build_pipeline(settings, by_content=by_content)
        for module in pipeline.separator.to(self.device).modules():
            if isinstance(module, FactorModel) and settings["report"]:
                module.track_cost = True
        return pipeline

    def _pipeline(self, clip: Clip) -> Pipeline:
        """The one for as many sources as the clip has references, unless a number was given."""
        if (count := self.kind(clip)) and count not in self.counted:
            try:
                settings = config.changed(self.settings["template"], "sources", count)
                same = settings["method"] == self.settings["method"]
                self.counted[count] = (
                    self.pipeline if same else self._built(settings, by_content=True)
                )
            except SettingError as error:
                raise InputError(
                    f"it has {count} references, but {error}; give sources=N"
                ) from None
        return self.counted.get(count, self.pipeline)

    def _score(self, item: Item) -> Path:
        assert self.scored is not None
        names = [item.path.stem, *["score"] * (item.path.stem.lower() == "mixture")]
        beside = (
            item.path.with_name(name + suffix)
            for name in names
            for suffix in (*scores.SUFFIXES, *map(str.upper, scores.SUFFIXES))
        )
        if score := self.scored.score or next((own for own in beside if own.is_file()), None):
            return score
        raise InputError(
            f"{item.path}: no score; put {names[-1]}.mid beside it, or a MusicXML file"
        )

    def _aligned(
        self, clip: Clip, recording: Recording | None, progress: Progress
    ) -> Alignment | None:
        """The score as it is played in the clip, or in the whole of a long `recording`."""
        if self.scored is None:
            return None
        transcriber = self.scored.transcriber
        if recording is None:
            roll = transcriber.roll(clip.audio.waveform.to(self.device), clip.audio.sample_rate)
        else:
            listen, seconds = transcriber.listener(recording), self.long("seconds")
            at_once = pieces_at_once(transcriber, self.device, clip.audio.waveform.numel())
            roll = in_pieces(listen, recording, seconds, self.device, progress, at_once)
        return self.scored.aligned(self._score(clip.item), roll)

    def _mixture(self, clip: Clip, waveform: Tensor, truth: Tensor | None) -> Mixture:
        rate, references = clip.audio.sample_rate, None
        if truth is not None:
            references = WaveParts(truth[None].to(self.device), tuple(clip.item.references), rate)
        return Mixture(waveform.to(self.device), rate, references)
