"""Say which instruments play together, and which of them plays each note."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from torchsep import config
from torchsep.dsp.pieces import Piece
from torchsep.errors import SettingError, check_count, check_number
from torchsep.features.timbre.note_descriptors import Described, describe_notes
from torchsep.filenames import distinct
from torchsep.labels.families import FAMILIES, PERCUSSION
from torchsep.labels.notes import Notes
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.base import InstrumentClassifier, Labels
from torchsep.networks.classification.restriction import restricted
from torchsep.networks.hosts import own_network
from torchsep.separation.labelling import likeliest
from torchsep.separation.methods import build_separator
from torchsep.separation.parts import Mixture
from torchsep.separation.pitched.blind import Pitched

_MOST_TRACKS = 15  # MIDI's channels, but for the drums'


class InstrumentAssigner(nn.Module):
    """Assigns a recording's notes to `sources` players, and names each by the stem that gives."""

    def __init__(self, sources: int | str, classes: object = None) -> None:
        super().__init__()
        self.sources = (
            None if sources == "auto" else check_count("sources", sources, 1, _MOST_TRACKS)
        )
        self.pitched = Pitched()
        self.classifier = restricted(load("instruments", InstrumentClassifier), classes)

    @torch.no_grad()
    def forward(self, notes: Notes, pieces: Callable[[], Iterable[Piece]], rate: int) -> Notes:
        """`notes` with their `part`. `pieces` walks through the recording, without overlaps."""
        if not len(notes):
            return replace(notes, part=notes.midi)
        device, described, chosen = self.pitched.network.register.device, [], []
        for piece in pieces():
            start, end = piece.start / rate, piece.end / rate
            chosen.append((notes.onset >= start) & ((notes.onset < end) | piece.last))
            own = notes.some(chosen[-1]).moved(-start)
            rows, features = describe_notes(piece.samples.to(device), rate, own)
            described.append((rows + rows.new_tensor([start, start, 0, 0]), features))
        rows, features = map(torch.cat, zip(*described, strict=True))
        whole = Described(rows[None], features[None], [len(rows)])
        counts = [self.sources] if self.sources else self.pitched.assigner.count(whole)
        chances = self.pitched.assigner.cluster(whole, counts)[1][0].cpu()

        played = chances * (notes.offset - notes.onset)[:, None]
        busiest = torch.stack([played[own].sum(0) for own in chosen]).argmax(0).tolist()
        stems = [
            self.pitched.stems(
                Mixture(piece.samples[None].to(device), rate),
                notes.some(own).moved(-piece.start / rate),
                chances[own],
            )
            for index, (piece, own) in enumerate(zip(pieces(), chosen, strict=True))
            if index in busiest
        ]
        labels = self.classifier.classify(torch.cat(stems, -1), rate)
        pitched = [FAMILIES.get(name) != PERCUSSION for name in labels.classes]
        labels = replace(labels, probabilities=labels.probabilities.cpu() * torch.tensor(pitched))
        return replace(notes, part=chances.argmax(1), players=distinct(likeliest(labels)))


class Classify(nn.Module):
    """What the resolved settings of ``torchsep classify`` describe."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__()
        network = settings["network"] and own_network(settings["network"])
        self.classifier = restricted(
            load(str(settings["checkpoint"]), InstrumentClassifier, network), settings["classes"]
        )
        self.unknown = check_number("unknown", settings["unknown"], 0, 1)
        self.separator = None
        if settings["mixture"]:
            counting = config.compose("separate", {"sources": "auto", "seed": settings["seed"]})
            self.separator = build_separator(config.resolved(counting))

    def forward(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Labels:
        """For a mixture there is a row for each instrument, the surest first."""
        if self.separator is None:
            return self.classifier.classify(
                waveform, sample_rate, unknown=self.unknown, lengths=lengths
            )
        if waveform.ndim > 2:
            raise SettingError("mixture=true takes one recording at a time")
        stems = self.separator(waveform, sample_rate).audio
        labels = self.classifier.classify(stems, sample_rate, unknown=self.unknown)
        rows = sorted(range(len(stems)), key=lambda row: labels.confidence[row])
        surest = {labels.label[row]: row for row in rows if labels.label[row]}
        kept = [row for row in reversed(rows) if row in surest.values()] or [0]
        return replace(labels, probabilities=labels.probabilities[kept])
