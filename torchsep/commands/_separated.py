"""The files of one separation."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.arrays import is_finite
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.stems import write_stems
from torchsep.audio.files.streams import aligned_pieces
from torchsep.audio.files.tags import read_tags
from torchsep.audio.files.writing import Encoding
from torchsep.batch.job import Clip
from torchsep.batch.results import Result
from torchsep.dsp.pieces import pieces
from torchsep.errors import InputError, TorchsepWarning
from torchsep.filenames import file_names
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import Notes
from torchsep.metrics.matching import RunningMatch, pooled, summed
from torchsep.separation.parts import NOT_FINITE
from torchsep.separation.pipeline import Separation

_BLOCK = 2**19  # samples that are scored at a time


@dataclass(frozen=True)
class Separated:
    """One `item` of a `separation`, on its way to disk.

    Attributes:
        blocks: Its own, ``(signal, channel, time)`` on the CPU.
        layout: Of the recording.
        alignment: The score as it was played, if one was given.
    """

    separation: Separation
    item: int
    blocks: Iterable[Tensor]
    layout: Layout
    alignment: Alignment | None

    def write(self, clip: Clip, result: Result, encoding: Encoding, report: bool) -> dict[str, Any]:
        """Write the stems, any score and the report. Returns what to add to the manifest."""
        outputs = self.separation.outputs[self.item]
        files = {name: f"{name}.{encoding.format}" for name in file_names(outputs.names)}
        extra = [
            f"components/{n}.{encoding.format}" for n in file_names(self.separation.components)
        ]
        names, running = [*files][: outputs.stems], RunningMatch()
        sources = pooled(names, list(clip.item.references))
        opening: list[Tensor] = []

        def written() -> Iterator[Tensor]:
            for block, true in self._with_truth(clip):
                if not is_finite(block):
                    raise InputError(NOT_FINITE)
                stems, true = outputs(block), summed(true, sources)
                if sources:
                    running.add(stems[: len(names)], true)
                if report and sum(own.shape[-1] for own in opening) < clip.audio.layout.length:
                    opening.append(torch.cat([stems[: len(names)], true]))
                yield torch.cat([stems, block[-len(extra) :]]) if extra else stems

        paths = [result.path(file) for file in (*files.values(), *extra)]
        gain = write_stems(paths, written(), self.layout, encoding, read_tags(clip.path))
        if gain < 1:
            lowered = -20 * math.log10(gain)
            message = f"{clip.item.path}: all stems lowered by {lowered:.2f} dB so as not to clip"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
        record: dict[str, Any] = {"stems": files, "gain": gain, **vars(self.layout)}
        if outputs.route:
            record["route"] = outputs.route
        if sources:
            record["scores"] = [match.row(names) for match in running.matches(names, [*sources])]
        if aligned := self.alignment:
            write_midi(result.path("aligned.mid"), aligned.parts, tuning=aligned.tuning)
            record["alignment"] = _described(aligned)
        if report:
            from torchsep.report.pages import separation_page

            plan = self.separation.plan
            signals = torch.cat(opening, -1)[..., : clip.audio.layout.length]
            page = separation_page(
                clip.item.name.as_posix(),
                clip.audio,
                dict(zip(names, signals, strict=False)),
                references=dict(zip(sources, signals[len(names) :], strict=True)),
                scores=record.get("scores", []),
                parts=self.separation.parts if plan and plan.fitted else None,
                notes=self._notes() if outputs.whole else None,
                whole=clip.whole,
                route=outputs.route,
            )
            result.path("report.html").write_text(page, "utf-8")
        return record

    def _with_truth(self, clip: Clip) -> Iterator[tuple[Tensor, Tensor]]:
        """Each block, and the same stretch of the true sources, if there are any."""
        if not (paths := [*clip.item.references.values()]):
            return ((block, block[:0]) for block in self.blocks)
        each = pieces(self.blocks, _BLOCK), aligned_pieces(paths, self.layout, _BLOCK)
        return ((own.samples, true.samples) for own, true in zip(*each, strict=True))

    def _notes(self) -> Notes | None:
        """Those of the score, or those that were heard. Ask only once the blocks are used up."""
        if self.alignment:
            return Notes.of_parts(self.alignment.parts, self.alignment.tuning)
        return Notes.joined(self.separation.notes) if self.separation.notes else None


def _described(aligned: Alignment) -> dict[str, Any]:
    return {
        "transposition": aligned.transposition,
        "transpositions": dict(zip((p.name for p in aligned.parts), aligned.shifts, strict=True)),
        "jumps": [vars(jump) for jump in aligned.jumps],
        "fit": aligned.fit,
        "unexplained": aligned.unexplained,
    }
