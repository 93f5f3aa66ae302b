"""The files of one separation."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.stems import write_stems
from torchsep.audio.files.tags import read_tags
from torchsep.audio.files.writing import Encoding
from torchsep.batch.job import Clip
from torchsep.batch.results import Result
from torchsep.errors import TorchsepWarning
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import Notes
from torchsep.metrics.matching import RunningMatch, pooled, summed
from torchsep.separation.parts import Parts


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
        route: The one that ``auto`` took.
    """

    names: tuple[str, ...]
    components: tuple[str, ...]
    blocks: Iterable[Tensor]
    layout: Layout
    parts: Parts | None
    alignment: Alignment | None
    played: list[tuple[float, Notes]]
    route: str | None

    def notes(self) -> Notes | None:
        """Those of the score, or those that were heard. Ask only once `blocks` are used up."""
        if self.alignment:
            return Notes.of_parts(self.alignment.parts, self.alignment.tuning)
        return Notes.joined(self.played) if self.played else None

    def write(self, clip: Clip, result: Result, encoding: Encoding, report: bool) -> dict[str, Any]:
        """Write the stems, any score and the report. Returns what to add to the manifest."""
        files = {name: f"{name}.{encoding.format}" for name in self.names}
        extra = [f"components/{name}.{encoding.format}" for name in self.components]
        count, running = len(files) + len(extra), RunningMatch()
        sources = pooled(self.names, list(clip.item.references))
        opening: list[Tensor] = []

        def written() -> Iterator[Tensor]:
            for block in self.blocks:
                true = summed(block[count:], sources)
                if sources:
                    running.add(block[: len(files)], true)
                if report and sum(own.shape[-1] for own in opening) < clip.audio.layout.length:
                    opening.append(torch.cat([block[: len(files)], true]))
                yield block[:count]

        paths = [result.path(file) for file in (*files.values(), *extra)]
        gain = write_stems(paths, written(), self.layout, encoding, read_tags(clip.item.path))
        if gain < 1:
            lowered = -20 * math.log10(gain)
            message = f"{clip.item.path}: all stems lowered by {lowered:.2f} dB so as not to clip"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
        record: dict[str, Any] = {"stems": files, "gain": gain, **vars(self.layout)}
        if self.route:
            record["route"] = self.route
        if sources:
            record["scores"] = [
                match.row(self.names) for match in running.matches(self.names, list(sources))
            ]
        if aligned := self.alignment:
            write_midi(result.path("aligned.mid"), aligned.parts, tuning=aligned.tuning)
            record["alignment"] = {
                "transposition": aligned.transposition,
                "transpositions": dict(
                    zip((p.name for p in aligned.parts), aligned.shifts, strict=True)
                ),
                "jumps": [vars(jump) for jump in aligned.jumps],
                "fit": aligned.fit,
                "unexplained": aligned.unexplained,
            }
        if report:
            from torchsep.report.pages import separation_page

            signals = torch.cat(opening, -1)[..., : clip.audio.layout.length]
            page = separation_page(
                clip.item.name.as_posix(),
                clip.audio,
                dict(zip(self.names, signals, strict=False)),
                references=dict(zip(sources, signals[len(files) :], strict=True)),
                scores=record.get("scores", []),
                parts=self.parts,
                notes=self.notes(),
                whole=clip.whole,
                route=self.route,
            )
            result.path("report.html").write_text(page, "utf-8")
        return record
