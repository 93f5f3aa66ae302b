"""Split recordings into stems.

Writes OUT/<name>/<stem>.wav and manifest.json. A folder that holds mixture.wav and one file per
source is separated from its mixture alone, and scored.

examples:
  torchsep separate song.mp3 -o out method=song keep=[vocals]
  torchsep separate samba.wav -o out sources=3
  torchsep separate takes/ -o out method=nmfd method.model.frames=20
  torchsep separate quartet.wav -o out sources=4 label=true
  torchsep separate quartet.wav -o out score=quartet.mid
  torchsep separate song.mp3 -o out method=vocals format=flac bits=16
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchsep import console
from torchsep.analysis.alignment import Alignment
from torchsep.analysis.streaming import in_pieces
from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.streams import Piece, Recording, crossfade
from torchsep.audio.files.tracks import read_like
from torchsep.audio.files.writing import Encoding
from torchsep.batch.job import Clip, Job, Progress, padded
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.commands._scores import aggregate, score_table, write_index
from torchsep.commands._separated import Separated
from torchsep.errors import InputError, SettingError
from torchsep.factor.model import FactorModel
from torchsep.filenames import file_names
from torchsep.labels import scores
from torchsep.labels.notes import Notes
from torchsep.parallel import parallel_map, pieces_at_once
from torchsep.separation.conditioning import Conditioned
from torchsep.separation.labelling import load_labeller, stem_labels
from torchsep.separation.methods import build_selection, build_separator
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.pitched.score_informed import Scored

_OVERLAP = 2.0  # seconds that two pieces of a long recording share
_EXCERPT = 3.0  # seconds of each excerpt that a long recording is learned from


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    ledger = run_job(SeparateJob, plan(paths, out, tracks=True), out, settings)
    if settings["report"]:
        write_index(ledger.records, out, settings, lambda name: name / "report.html")
    _, rows = score_table(ledger.records)
    if not rows:
        return ledger.outcome()
    console.table(["track", "source", "stem", "SI-SDR (dB)"], rows)
    mean = aggregate(ledger.records)["si_sdr"]["dB"]
    console.say(f"Mean SI-SDR over sources, then tracks: {mean:.2f} dB")
    return ledger.outcome(mean, "SI-SDR (dB)")


class SeparateJob(Job[Separated]):
    command, activity = "separate", "Separating"
    optional: ClassVar = {"save_components": "components/*"}

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.encoding = Encoding(settings["format"], settings["bits"])
        self.separator = self.adopt(build_separator(settings))
        self.scored = next((m for m in self.separator.modules() if isinstance(m, Scored)), None)
        if self.scored and self.scored.score and not self.scored.score.is_file():
            raise SettingError(f"score={self.scored.score}: no such file")
        labeller = load_labeller(settings["label"], settings["classes"])
        self.labeller = labeller and self.adopt(labeller)
        self.selection = build_selection(settings, self.separator, labeller)
        for module in self.separator.modules():
            if isinstance(module, FactorModel) and settings["report"]:
                module.track_cost = True
        if isinstance(settings["sources"], int) and not (
            settings["report"] or self.separator.needs_references or self.scored
        ):
            self.slack = 0.25 if self.separator.takes_padding else 0
            self.footprint = (
                100 * (1 + settings["sources"]) * (10 if settings["save_components"] else 1)
            )

    def result(self, item: Item) -> Result:
        inputs = [*item.files, *self.checkpoints, *([self._score(item)] if self.scored else [])]
        return Result(
            self.out / item.name, self.settings, inputs, extras=self.extras(), root=self.out
        )

    def compute(self, clips: Sequence[Clip]) -> list[Separated]:
        for clip in clips:
            self.encoding.check(clip.audio.layout)
        lengths = tuple(clip.audio.layout.length for clip in clips)
        truths = [
            read_like(c.item.references, c.audio, c.item.path)
            if c.item.references
            else c.audio.waveform[None][:0]
            for c in clips
        ]
        waveform, unequal = padded(clips)
        mixture = self._mixture(clips[0], waveform, truths[0])
        mixture = replace(mixture, alignment=self._aligned(clips[0], None, lambda share: None))
        conditioned = Conditioned.of(replace(mixture, lengths=unequal))
        parts = self.separator.split(conditioned.mixture)
        rendered = _restored(self._render(parts), conditioned, {})
        return [
            self._separated(
                parts,
                [torch.cat([audio[..., :length], truth])],
                clip.audio.layout,
                audio[..., :length],
                mixture.alignment,
                [(0, notes)] if (notes := parts.played()) else [],
                item,
            )
            for item, (clip, audio, truth, length) in enumerate(
                zip(clips, rendered, truths, lengths, strict=True)
            )
        ]

    def compute_long(self, clip: Clip, progress: Progress) -> Separated:
        """Learn the parts from excerpts of the whole, then find the same ones in each piece."""
        rate, learns = clip.audio.sample_rate, self.separator.learns or self.labeller
        sampler = ExcerptSampler(round(self.long("learn") / _EXCERPT), round(_EXCERPT * rate))
        recording = Recording(clip.item.files, sampler if learns else None)
        self.encoding.check(recording.layout)
        excerpts = recording.excerpts() if learns else clip.audio.waveform[None, :, :rate]
        alignment = self._aligned(clip, recording, lambda share: progress(share / 2))

        def at(start: int, samples: Tensor) -> Mixture:
            own = alignment and alignment.between(start / rate, (start + samples.shape[-1]) / rate)
            return replace(self._mixture(clip, samples[:1], samples[1:]), alignment=own)

        spliced = replace(at(0, excerpts), excerpts=math.ceil(excerpts.shape[-1] / sampler.size))
        parts = self.separator.split(Conditioned.of(spliced).mixture)
        size, overlap = round(self.long("piece") * rate), round(_OVERLAP * rate)
        signals = sum(len(own.names) for own in self._saved(parts)) * recording.layout.channels
        at_once = pieces_at_once(self.separator, self.device, signals * (size + overlap))
        again = parts.follower()
        played: list[tuple[float, Notes]] = []
        owners: dict[int, Tensor] = {}

        def split(piece: Piece) -> tuple[Piece, Conditioned, list[Tensor], Notes | None]:
            conditioned = Conditioned.of(at(piece.start, piece.samples))
            own = again(conditioned.mixture)
            return piece, conditioned, self._render(own), own.played()

        def finish(split: tuple[Piece, Conditioned, list[Tensor], Notes | None]) -> Piece:
            piece, conditioned, rendered, notes = split
            share = piece.end / recording.layout.length
            progress((1 + share) / 2 if alignment else share)
            if notes and piece.start < clip.audio.layout.length:
                played.append((piece.start / rate, notes))
            stems, true = _restored(rendered, conditioned, owners)[0], piece.samples[1:]
            return replace(piece, samples=torch.cat([stems, true]) if len(true) else stems)

        pieces = map(
            finish, parallel_map(split, recording.pieces(size + overlap, overlap), at_once)
        )
        heard = parts.render()[0] if self.labeller else excerpts
        return self._separated(
            parts, crossfade(pieces, overlap), recording.layout, heard, alignment, played
        )

    def write(self, clip: Clip, value: Separated, result: Result) -> dict[str, Any]:
        return value.write(clip, result, self.encoding, self.settings["report"])

    def _score(self, item: Item) -> Path:
        assert self.scored is not None
        names = [item.path.stem, *["score"] * (item.path.stem.lower() == "mixture")]
        beside = (
            item.path.with_name(name + suffix)
            for name in names
            for suffix in (*scores.SUFFIXES, *map(str.upper, scores.SUFFIXES))
        )
        if score := self.scored.score or next(filter(Path.is_file, beside), None):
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

    def _mixture(self, clip: Clip, waveform: Tensor, truth: Tensor) -> Mixture:
        """A blind separator is never handed the true sources."""
        rate, references = clip.audio.sample_rate, None
        if self.separator.needs_references and len(truth):
            references = WaveParts(truth[None].to(self.device), tuple(clip.item.references), rate)
        return Mixture(waveform.to(self.device), rate, references)

    def _saved(self, parts: Parts) -> list[Parts]:
        """The stems, then any components."""
        return [parts, parts.finest()] if self.settings["save_components"] else [parts]

    def _render(self, parts: Parts) -> list[Tensor]:
        return [own.render() for own in self._saved(parts)]

    def _separated(
        self,
        parts: Parts,
        blocks: Iterable[Tensor],
        layout: Layout,
        heard: Tensor,
        alignment: Alignment | None,
        played: list[tuple[float, Notes]],
        item: int = 0,
    ) -> Separated:
        names = given = parts.names
        if self.labeller:
            stems = heard[: len(names)].to(self.device)
            names = given = stem_labels(self.labeller, parts, stems, layout.sample_rate, item)
        if self.selection:
            names = self.selection.names(given)
            blocks = map(partial(self.selection.apply, given=given), blocks)
        components = parts.finest().names if self.settings["save_components"] else ()
        return Separated(
            file_names(names),
            file_names(components),
            blocks,
            layout,
            parts if self.settings["report"] and self.separator.learns else None,
            alignment,
            played if self.selection is None else [],
            parts.route(item),
        )


def _restored(
    rendered: list[Tensor], conditioned: Conditioned, owners: dict[int, Tensor]
) -> Tensor:
    """All signals, with the DC offset back. `owners` keeps who got it in earlier pieces."""
    if not owners and conditioned.offset.any():
        owners.update(enumerate(map(conditioned.owner, rendered)))
    whole = [conditioned.restored(x, owners.get(i)) for i, x in enumerate(rendered)]
    return (torch.cat(whole, 1) if len(whole) > 1 else whole[0]).cpu()
