"""Split recordings into stems.

Writes OUT/<name>/<stem>.wav and manifest.json. A folder that holds mixture.wav and one file per
source is separated from its mixture alone, and scored.

examples:
  torchsep separate samba.wav -o out sources=3
  torchsep separate takes/ -o out method=nmfd method.model.frames=20
  torchsep separate quartet.wav -o out sources=4 label=true
  torchsep separate quartet.wav -o out score=quartet.mid
  torchsep separate song.mp3 -o out method=vocals format=flac bits=16
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep import console
from torchsep.analysis.alignment import Alignment
from torchsep.analysis.pieces import in_pieces
from torchsep.audio.reading import Layout
from torchsep.audio.stems import write_stems
from torchsep.audio.streams import Recording, crossfade
from torchsep.audio.tags import read_tags
from torchsep.audio.tracks import read_like
from torchsep.audio.writing import Encoding
from torchsep.batch.job import Clip, Job, Progress
from torchsep.batch.outcome import Outcome
from torchsep.batch.plan import Item, plan
from torchsep.batch.results import Result
from torchsep.batch.runner import run_job
from torchsep.commands._scores import aggregate, score_table, write_index
from torchsep.errors import InputError, SettingError, TorchsepWarning
from torchsep.factor.model import FactorModel
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import Notes
from torchsep.metrics.matching import RunningMatch, pooled, summed
from torchsep.separation.api import build_separator
from torchsep.separation.centring import Centred
from torchsep.separation.labelling import label_stems, load_labeller
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.scored import Scored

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


@dataclass(frozen=True)
class Separated:
    """A separation on its way to disk.

    Attributes:
        names: Of the stems.
        components: The names of the components, if they are to be saved.
        blocks: ``(signal, channel, time)``: the stems, the components, then any true sources.
        layout: Of the recording.
        parts: For the report, what the stems were rendered from.
        alignment: The score as it was played, if one was given.
        played: For the report, the notes that the first pieces were split by, and their starts.
    """

    names: tuple[str, ...]
    components: tuple[str, ...]
    blocks: Iterable[Tensor]
    layout: Layout
    parts: Parts | None
    alignment: Alignment | None
    played: list[tuple[float, Notes]]

    def notes(self) -> Notes | None:
        """Those of the score, or those that were heard. Ask only once `blocks` are used up."""
        if self.alignment:
            return Notes.of_parts(self.alignment.parts, self.alignment.tuning)
        return Notes.joined(self.played) if self.played else None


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
        labeller = load_labeller(settings["label"])
        self.labeller = labeller and self.adopt(labeller)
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
        return Result(self.out / item.name, self.settings, inputs, extras=self.extras())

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
        waveform = pad_sequence([clip.audio.waveform.T for clip in clips], True).mT.contiguous()
        mixture = self._mixture(clips[0], waveform, truths[0])
        mixture = replace(mixture, alignment=self._aligned(clips[0], None, lambda share: None))
        centred = Centred.of(replace(mixture, lengths=lengths if len(set(lengths)) > 1 else None))
        parts = self.separator.split(centred.mixture)
        return [
            self._separated(
                parts,
                [torch.cat([audio[..., :length], truth])],
                clip.audio.layout,
                audio[..., :length],
                mixture.alignment,
                [(0, notes)] if (notes := parts.played()) else [],
            )
            for clip, audio, truth, length in zip(
                clips, self._render(parts, centred, {}), truths, lengths, strict=True
            )
        ]

    def compute_long(self, clip: Clip, progress: Progress) -> Separated:
        """Learn the parts from excerpts of the whole, then find the same ones in each piece."""
        recording, rate = Recording(clip.item.files), clip.audio.sample_rate
        self.encoding.check(recording.layout)
        alignment = self._aligned(clip, recording, lambda share: progress(share / 2))
        if not (self.separator.learns or self.labeller):
            excerpts = clip.audio.waveform[None, :, :rate]
        else:
            excerpts = recording.excerpts(
                round(self.long("learn") / _EXCERPT), round(_EXCERPT * rate)
            )

        def at(start: int, samples: Tensor) -> Mixture:
            own = alignment and alignment.between(start / rate, (start + samples.shape[-1]) / rate)
            return replace(self._mixture(clip, samples[:1], samples[1:]), alignment=own)

        spliced = at(0, excerpts)
        count = math.ceil(excerpts.shape[-1] / round(_EXCERPT * rate))
        parts = self.separator.split(Centred.of(replace(spliced, excerpts=count)).mixture)
        size, overlap = round(self.long("piece") * rate), round(_OVERLAP * rate)
        played: list[tuple[float, Notes]] = []

        def pieces() -> Iterator[Any]:
            owners: dict[int, Tensor] = {}
            for piece in recording.pieces(size + overlap, overlap):
                share = piece.start / recording.layout.length
                progress((1 + share) / 2 if alignment else share)
                centred = Centred.of(at(piece.start, piece.samples))
                own = parts.again(centred.mixture)
                if piece.start < clip.audio.layout.length and (notes := own.played()):
                    played.append((piece.start / rate, notes))
                stems = self._render(own, centred, owners)[0]
                yield replace(piece, samples=torch.cat([stems, piece.samples[1:]]))

        heard = parts.render()[0] if self.labeller else excerpts
        return self._separated(
            parts, crossfade(pieces(), overlap), recording.layout, heard, alignment, played
        )

    def write(self, clip: Clip, value: Separated, result: Result) -> dict[str, Any]:
        files = {name: f"{name}.{self.encoding.format}" for name in value.names}
        extra = [f"components/{name}.{self.encoding.format}" for name in value.components]
        count, running = len(files) + len(extra), RunningMatch()
        sources = pooled(value.names, list(clip.item.references))
        opening: list[Tensor] = []

        def written() -> Iterator[Tensor]:
            for block in value.blocks:
                true = summed(block[count:], sources)
                if sources:
                    running.add(block[: len(files)], true)
                if (
                    self.settings["report"]
                    and sum(own.shape[-1] for own in opening) < clip.audio.layout.length
                ):
                    opening.append(torch.cat([block[: len(files)], true]))
                yield block[:count]

        paths = [result.path(file) for file in (*files.values(), *extra)]
        gain = write_stems(paths, written(), value.layout, self.encoding, read_tags(clip.item.path))
        if gain < 1:
            lowered = -20 * math.log10(gain)
            message = f"{clip.item.path}: all stems lowered by {lowered:.2f} dB so as not to clip"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
        record: dict[str, Any] = {"stems": files, "gain": gain, **vars(value.layout)}
        if sources:
            record["scores"] = [
                match.row(value.names) for match in running.matches(value.names, list(sources))
            ]
        if aligned := value.alignment:
            write_midi(result.path("aligned.mid"), aligned.parts, tuning=aligned.tuning)
            record["alignment"] = {"transposition": aligned.transposition, "fit": aligned.fit}
        if self.settings["report"]:
            from torchsep.report.pages import separation_page

            signals = torch.cat(opening, -1)[..., : clip.audio.layout.length]
            page = separation_page(
                clip.item.name.as_posix(),
                clip.audio,
                dict(zip(value.names, signals, strict=False)),
                references=dict(zip(sources, signals[len(files) :], strict=True)),
                scores=record.get("scores", []),
                parts=value.parts,
                notes=value.notes(),
                whole=clip.whole,
            )
            result.path("report.html").write_text(page, "utf-8")
        return record

    def _score(self, item: Item) -> Path:
        assert self.scored is not None
        names = [item.path.stem, *["score"] * (item.path.stem.lower() == "mixture")]
        beside = (
            item.path.with_name(name + suffix)
            for name in names
            for suffix in (".mid", ".midi", ".MID")
        )
        if score := self.scored.score or next(filter(Path.is_file, beside), None):
            return score
        raise InputError(f"{item.path}: no score; put {names[-1]}.mid beside it")

    def _aligned(
        self, clip: Clip, recording: Recording | None, progress: Progress
    ) -> Alignment | None:
        """The score as it is played in the clip, or in the whole of a long `recording`."""
        if self.scored is None:
            return None
        hearing = self.scored.transcriber
        if recording is None:
            roll = hearing.roll(clip.audio.waveform.to(self.device), clip.audio.sample_rate)
        else:
            roll = in_pieces(
                hearing.listener(recording), recording, self.long("seconds"), self.device, progress
            )
        return self.scored.aligned(self._score(clip.item), roll)

    def _mixture(self, clip: Clip, waveform: Tensor, truth: Tensor) -> Mixture:
        """A blind separator is never handed the true sources."""
        rate, references = clip.audio.sample_rate, None
        if self.separator.needs_references and len(truth):
            references = WaveParts(truth[None].to(self.device), tuple(clip.item.references), rate)
        return Mixture(waveform.to(self.device), rate, references)

    def _render(self, parts: Parts, centred: Centred, owners: dict[int, Tensor]) -> Tensor:
        """The stems, then any components. `owners` keeps who got a DC offset in earlier pieces."""
        rendered = []
        for index, own in enumerate(
            [parts, parts.finest()] if self.settings["save_components"] else [parts]
        ):
            audio = own.render()
            if index not in owners and centred.offset.any():
                owners[index] = centred.owner(audio)
            rendered.append(
                (centred.restored(audio, owners[index]) if index in owners else audio).cpu()
            )
        return torch.cat(rendered, 1) if len(rendered) > 1 else rendered[0]

    def _separated(
        self,
        parts: Parts,
        blocks: Iterable[Tensor],
        layout: Layout,
        heard: Tensor,
        alignment: Alignment | None,
        played: list[tuple[float, Notes]],
    ) -> Separated:
        names = parts.names
        if self.labeller:
            names = label_stems(
                self.labeller, heard[: len(names)].to(self.device), layout.sample_rate
            )
        components = parts.finest().names if self.settings["save_components"] else ()
        return Separated(
            names,
            components,
            blocks,
            layout,
            parts if self.settings["report"] and self.separator.learns else None,
            alignment,
            played,
        )
