"""Separate files and write their stems."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchsep import console
from torchsep.audio.reading import read
from torchsep.audio.tracks import read_like
from torchsep.audio.writing import Encoding, write_blocks
from torchsep.batch.devices import choose_device
from torchsep.batch.plan import Item
from torchsep.batch.results import Result, file_ids
from torchsep.errors import InputError
from torchsep.metrics.matching import match_stems
from torchsep.separation.api import build_separator


def separate_items(
    items: Sequence[Item], out: Path, settings: Mapping[str, Any]
) -> tuple[dict[Path, dict[str, Any]], int]:
    """The record of each item that is done, by name, and how many failed."""
    device = choose_device(settings["device"])
    encoding = Encoding(settings["format"], settings["bits"])
    separator = build_separator(settings).to(device)
    protected = file_ids(p for item in items for p in (item.path, *item.references.values()))

    def run(item: Item) -> dict[str, Any]:
        inputs = [item.path, *item.references.values()]
        result = Result(out / item.name, settings, inputs, protected=protected)
        if finished := result.finished():
            return finished
        audio = read(item.path)
        with torch.no_grad():
            stems = separator(audio.waveform.to(device), audio.sample_rate)
        gain = encoding.gain(float(stems.audio.abs().max()))
        if gain < 1:
            console.warn(f"{item.path}: all stems lowered by {-20 * math.log10(gain):.2f} dB")
        with result.writing() as record:
            record["stems"] = {name: f"{name}.{encoding.format}" for name in stems.names}
            for file, stem in zip(record["stems"].values(), stems.audio, strict=True):
                write_blocks(
                    result.path(file), [gain * stem], encoding, stem.shape, audio.sample_rate
                )
            if settings["save_components"]:
                components = stems.components()
                for name, part in zip(components.names, components.audio, strict=True):
                    path = result.path(f"components/{name}.wav")
                    write_blocks(path, [part], Encoding(), part.shape, audio.sample_rate)
            if item.references:
                references = read_like(item.references, audio, item.path)
                matches = match_stems(
                    stems.audio.cpu(), stems.names, references, [*item.references]
                )
                record["scores"] = [vars(match) for match in matches]
        return record

    records = {}
    with console.progress() as bar:
        for item in bar.track(items, description="Separating"):
            try:
                records[item.name] = run(item)
            except InputError as error:
                console.fail(error)
    return records, len(items) - len(records)
