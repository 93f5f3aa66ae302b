"""Train the `NoteAssignmentNetwork` on ensembles whose notes are labelled with their players."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, normalize, pad

from torchsep.dsp.segments import add_at
from torchsep.errors import InputError
from torchsep.features.harmonics import RATE, heard, tuning
from torchsep.features.timbre.note_descriptors import describe_batch
from torchsep.labels.notes import Notes, read_notes
from torchsep.networks.note_assignment import (
    ALIKE,
    MOST_PLAYERS,
    PASSAGE,
    NoteAssignmentNetwork,
    weights,
)
from torchsep.training.described import DescribedRecipe, Signals
from torchsep.training.examples import Example
from torchsep.training.excerpts import find_labelled, read_at
from torchsep.training.recipe import Run, Trained
from torchsep.training.system import Batch, System

_MOST_PARTS = 16


@dataclass(frozen=True)
class Ensemble:
    """What `describe_notes` gives, and ``(note, player)``: the share of each in each note."""

    rows: NDArray[np.float32]
    features: NDArray[np.float16]
    owners: NDArray[np.float32]

    def __len__(self) -> int:
        return 1 + int(self.rows[:, 1].max(initial=0))


class NoteAssignment(System):
    """Batches hold two passages of each recording, and how many play in it."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        rows, features, owners, told = (x.flatten(0, 1) for x in batch)
        vectors, counts = self.network(rows, features, told)
        with torch.autocast(rows.device.type, enabled=False):
            shares = weights(rows)
            playing = ((shares[..., None] * owners).sum(1) > 0.01).sum(1).clamp(1, MOST_PLAYERS)
            counting = (cross_entropy(counts, playing - 1, reduction="none") * (told == 0)).mean()
            both = (x.unflatten(0, (-1, 2)).flatten(1, 2) for x in (vectors, owners, shares / 2))
            measures = self._compared(*both)
        return measures | {"loss": measures["loss"] + 0.3 * counting}

    def _compared(self, vectors: Tensor, owners: Tensor, shares: Tensor) -> dict[str, Tensor]:
        """Each note against each player's mean, and against each other note."""
        members, sharpness = owners * shares[..., None], self.get_parameter("network.sharpness")
        logits = sharpness * vectors @ normalize(members.mT @ vectors, dim=-1).mT
        chances = (logits - 1e4 * (members.sum(1, keepdim=True) == 0)).log_softmax(-1)
        pairs = binary_cross_entropy_with_logits(
            sharpness * (vectors @ vectors.mT - ALIKE), owners @ owners.mT, reduction="none"
        )
        loss = (shares[:, None] @ pairs @ shares[..., None]).mean()
        right = (owners > 0.25).gather(-1, chances.argmax(-1, keepdim=True))[..., 0]
        return {
            "loss": loss - (members * chances).sum((1, 2)).mean(),
            "accuracy": (right * shares).sum(1).mean(),
        }


@dataclass(frozen=True)
class PlayersRecipe(DescribedRecipe[Ensemble]):
    """The labels are first spoilt as a transcription would spoil them; see `misheard`."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        return find_labelled(paths, out, "notes")

    def train(self, run: Run) -> Trained:
        return self.fitted(NoteAssignment, NoteAssignmentNetwork, run)

    def read(self, example: Example) -> Signals:
        waveform = read_at(example.path, RATE, 2)
        read_players(example, waveform.shape[1] / RATE)
        return waveform.numpy()

    def describe(
        self, examples: Sequence[Example], signals: Tensor, lengths: list[int]
    ) -> list[Ensemble]:
        true = [read_players(e, n / RATE) for e, n in zip(examples, lengths, strict=True)]
        tunings = tuning(heard(signals, RATE, RATE, lengths), lengths).tolist()
        notes = [
            replace(misheard(own, Random(example.path.name)), tuning=shift)
            for example, own, shift in zip(examples, true, tunings, strict=True)
        ]
        found = describe_batch(signals, RATE, notes, lengths)
        rows, features = (x.numpy(force=True) for x in (found.rows, found.features.half()))
        owners = (
            pad(ownership(a, b), (0, _MOST_PARTS - len(b.players)))
            for a, b in zip(notes, true, strict=True)
        )
        return [
            Ensemble(rows[item, : len(own)], features[item, : len(own)], own.numpy())
            for item, own in enumerate(owners)
        ]

    def draw(self, rng: Random, pick: Callable[[], Ensemble]) -> list[Tensor]:
        own = pick()
        players = int(own.owners.max(0, initial=0).round().sum()) + (rng.random() < 0.05)
        told = min(players, MOST_PLAYERS) * (rng.random() < 0.65)
        start, passages = rng.uniform(0, max(0, len(own) - 1 - self.seconds)), []
        inside = np.flatnonzero((own.rows[:, 1] > start) & (own.rows[:, 0] < start + self.seconds))
        for way in (1, -1):
            kept = [i for i in inside[::way] if rng.random() > 0.03]
            kept = kept[rng.randint(0, max(0, len(kept) // 2 - PASSAGE)) :]
            kept = kept[: min(PASSAGE, round(len(kept) * rng.uniform(0.5, 1)))]
            arrays = (torch.from_numpy(x[kept]) for x in (own.rows, own.features, own.owners))
            passages.append([pad(x, (0, 0, 0, PASSAGE - len(kept))) for x in arrays])
        rows, features, owners = map(torch.stack, zip(*passages, strict=True))
        rows *= rows.new_tensor([*[2 ** rng.uniform(-0.3, 0.5)] * 2, 1, 1])
        rows[..., 2] += rng.randint(-3, 3)
        # The same change to every note's features must not change whose they are.
        noise = torch.Generator().manual_seed(rng.getrandbits(32))
        features = features.float() + 0.15 * torch.randn(features.shape[-1], generator=noise)
        return [rows, features, owners, torch.tensor([told, told])]


def read_players(example: Example, seconds: float) -> Notes:
    """An example's labels, which must say who plays each note."""
    notes = read_notes(path := example.companions[0], seconds, example.path.stem)
    if notes.part is None:
        raise InputError(f"{path}: it does not say who plays the notes; add a column called part")
    if len(notes.players) > _MOST_PARTS:
        raise InputError(f"{path} has more than {_MOST_PARTS} parts; merge some")
    return notes


def ownership(heard: Notes, true: Notes) -> Tensor:
    """``(note, player)``: who plays the same key then, or else one that has it as a harmonic."""
    assert true.part is not None
    shared = heard.offset[:, None].minimum(true.offset) - heard.onset[:, None].maximum(true.onset)
    step = (heard.midi[:, None] - true.midi).round()
    harmonic = torch.isin(step, step.new_tensor([-12, 12, 19, 24]))
    likeness = (step == 0) + 0.05 * harmonic + 0.03 / (1 + step.square())
    claims = (shared.relu() + 0.02 * (shared.clamp(-5, 0) * 4).exp()) * likeness
    totals = add_at(claims.new_zeros(len(true.players), len(heard)), true.part, claims.T).T
    return normalize(totals.square(), 1, 1, 1e-300).float()


def misheard(notes: Notes, rng: Random) -> Notes:
    """With notes lost, split, merged, cut short and made up, and unisons heard as one."""
    doubt, rows = rng.uniform(0.2, 1.6), []
    for onset, offset, key, _ in notes.rows():
        length = offset - onset
        if rng.random() < doubt * (0.12 if length < 0.15 else 0.04):
            continue
        onset += rng.gauss(0, 0.015)
        offset += rng.gauss(0, 0.04) + doubt * length * rng.choice([0, 0, 0, 0, -0.4, 0.25])
        rows.append((key, onset, offset))
        if length > 0.3 and rng.random() < 0.08 * doubt:
            rows.append((key, rng.uniform(onset, offset), offset))
        if rng.random() < 0.07 * doubt:
            start = onset + rng.choice([0, 0.7 * length * rng.random()])
            ghost = key + rng.choice([12, 12, 12, 19, 24, -12, 1, -1])
            rows.append((ghost, start, start + (offset - start) * rng.uniform(0.2, 1)))
    kept: list[list[float]] = []
    for key, onset, offset in sorted(rows):
        if kept and kept[-1][0] == key and onset < kept[-1][2] + 0.05:
            offset = max(offset, kept[-1][2])
            if onset < kept[-1][1] + 0.08 or rng.random() < 0.15 * doubt:
                kept[-1][2] = offset
                continue
            kept[-1][2] = min(onset, kept[-1][2])
        kept.append([key, max(0, onset), offset])
    table = sorted((a, b, key) for key, a, b in kept if b - a > 0.04)
    onsets, offsets, keys = torch.tensor(table, dtype=torch.float64).reshape(-1, 3).T
    return Notes(onsets, offsets, keys, torch.full_like(keys, 80).long())
