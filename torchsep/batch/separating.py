"""Separate files and write their stems."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchsep.audio.tracks import read_like
from torchsep.audio.writing import Encoding, write_blocks
from torchsep.batch.job import Clip, Job
from torchsep.batch.plan import Item
from torchsep.batch.results import Result
from torchsep.errors import InputError, TorchsepWarning
from torchsep.metrics.matching import match_stems
from torchsep.separation.api import build_separator
from torchsep.separation.parts import Stems


class SeparateJob(Job[Stems]):
    command, activity = "separate", "Separating"

    def __init__(self, settings: Mapping[str, Any], out: Path, device: torch.device) -> None:
        super().__init__(settings, out, device)
        self.encoding = Encoding(settings["format"], settings["bits"])
        self.separator = build_separator(settings).to(device)

    def result(self, item: Item) -> Result:
        return Result(self.out / item.name, self.settings, item.files)

    def compute(self, clips: Sequence[Clip]) -> list[Stems]:
        values = []
        for clip in clips:
            references = None
            if self.separator.needs_references and clip.item.references:
                references = dict(
                    zip(
                        clip.item.references,
                        read_like(clip.item.references, clip.audio, clip.item.path),
                        strict=True,
                    )
                )
            try:
                values.append(
                    self.separator(
                        clip.audio.waveform.to(self.device),
                        clip.audio.sample_rate,
                        references=references,
                    )
                )
            except InputError as error:
                raise InputError(f"{clip.item.path}: {error}") from None
        return values

    def write(self, clip: Clip, value: Stems, result: Result) -> dict[str, Any]:
        item, rate = clip.item, clip.audio.sample_rate
        gain = self.encoding.gain(float(value.audio.abs().max()))
        if gain < 1:
            message = f"{item.path}: all stems lowered by {-20 * math.log10(gain):.2f} dB"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
        record: dict[str, Any] = {
            "stems": {name: f"{name}.{self.encoding.format}" for name in value.names}
        }
        for file, stem in zip(record["stems"].values(), value.audio, strict=True):
            write_blocks(result.path(file), [gain * stem], self.encoding, stem.shape, rate)
        if self.settings["save_components"]:
            components = value.components()
            for name, part in zip(components.names, components.audio, strict=True):
                write_blocks(
                    result.path(f"components/{name}.wav"), [part], Encoding(), part.shape, rate
                )
        if item.references:
            references = read_like(item.references, clip.audio, item.path)
            matches = match_stems(value.audio.cpu(), value.names, references, [*item.references])
            record["scores"] = [match.row(value.names) for match in matches]
        return record
