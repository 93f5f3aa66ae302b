"""Tell who plays each note, for a batch of recordings at once."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchsep.dsp.segments import add_at, within
from torchsep.features.timbre.note_descriptors import Described
from torchsep.kernels.dispatch import cached
from torchsep.networks.checkpoint import load
from torchsep.networks.note_assignment import (
    ALIKE,
    MOST_PLAYERS,
    PASSAGE,
    NoteAssignmentNetwork,
    weights,
)

_STARTS, _STEPS = 16, 12  # of k-means
_ANCHOR = 24  # notes
# Players who sound at once for less than this share of the time must differ more than by ALIKE.
_TOGETHER, _UNLIKE = 0.25, 0.2


@dataclass(frozen=True)
class PlayerClusters:
    """The `centres` ``(batch, player, n)`` of each item's `counts` players, from the lowest up.

    `anchor` is a stretch in which all play. The network places a note among the others that it
    sees, so without them a solo might go to any player.
    """

    centres: Tensor
    counts: Sequence[int]
    anchor: Described | None = None


class NoteAssigner(nn.Module):
    """Assigns notes to players.

    Args:
        checkpoint: A network from ``torchsep train model=players``, or its file.
    """

    def __init__(
        self, checkpoint: NoteAssignmentNetwork | str | os.PathLike[str] = "players"
    ) -> None:
        super().__init__()
        kind = NoteAssignmentNetwork
        self.network = checkpoint if isinstance(checkpoint, kind) else load(checkpoint, kind)

    @torch.no_grad()
    def count(self, notes: Described) -> list[int]:
        """How many play: the most that any passage says, as long as no two would be alike."""
        batch, tried = len(notes.sizes), [*range(2, MOST_PLAYERS + 1)]
        vectors, chances = self._listen(notes, [0] * batch)
        each = (x.repeat_interleave(len(tried), 0) for x in (vectors, notes.rows))
        centres = _k_means(next(each), next(each), tried * batch)
        likeness = (centres @ centres.mT).triu(1).amax((1, 2)).view(batch, -1)
        limit = torch.where(_polyphony(notes.rows)[:, 1:] >= _TOGETHER, ALIKE, _UNLIKE)
        possible = (likeness < limit) & (chances > 0.5)
        found: list[int] = (
            (possible * chances.new_tensor(tried)).amax(1).clamp_min(1).int().tolist()
        )
        return found

    @torch.no_grad()
    def cluster(self, notes: Described, counts: Sequence[int]) -> tuple[PlayerClusters, Tensor]:
        """Find this many players in each item. Also gives the `chances` of these notes."""
        rows, vectors = notes.rows, self._listen(notes, counts)[0]
        centres, size = _k_means(vectors, rows, counts), min(_ANCHOR, rows.shape[1])
        lengths = (rows[..., 1:2] - rows[..., :1]).to(vectors)
        shares = (self._chances(vectors, centres, counts) * lengths).unfold(1, size, 1).sum(-1)
        least = normalize(shares, 1, 2).where(within(counts, shares)[:, None], 1).amin(2)
        fullest = least.where(within([n - size + 1 for n in notes.sizes], least), -1).argmax(1)
        own = fullest[:, None, None] + torch.arange(size, device=rows.device)[:, None]
        anchor = Described(
            rows.take_along_dim(own, 1),
            notes.features.take_along_dim(own, 1),
            [min(size, n) for n in notes.sizes],
        )
        if max(notes.sizes) > PASSAGE:
            long = [n > PASSAGE for n in notes.sizes]
            vectors = self._listen(notes, counts, anchor, long)[0]
            centres = _k_means(vectors, rows, counts)
        return PlayerClusters(centres, counts, anchor), self._chances(vectors, centres, counts)

    @torch.no_grad()
    def chances(self, notes: Described, clusters: PlayerClusters) -> Tensor:
        """``(batch, note, player)``, for further notes of the recordings that gave `clusters`."""
        anchored = [True] * len(notes.sizes)
        vectors = self._listen(notes, clusters.counts, clusters.anchor, anchored)[0]
        return self._chances(vectors, clusters.centres, clusters.counts)

    def _chances(self, vectors: Tensor, centres: Tensor, counts: Sequence[int]) -> Tensor:
        logits = self.network.sharpness * vectors @ centres.mT
        return logits.where(within(counts, logits)[:, None], -torch.inf).softmax(-1)

    def _listen(
        self,
        notes: Described,
        counts: Sequence[int],
        anchor: Described | None = None,
        anchored: Sequence[bool] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Each note's mean vector over the passages that hold it.

        Also the highest chance, over an item's passages, that at least two, three, ... play.
        """
        like, (batch, span) = self.network.told, notes.rows.shape[:2]
        anchored = anchored or [False] * batch
        sizes = [
            min(PASSAGE - _ANCHOR // 2 * a, n) for n, a in zip(notes.sizes, anchored, strict=True)
        ]
        table = _passages(notes.sizes, sizes, counts, anchored)
        # One more row, of zeros, pads the passages.
        rows, features = (pad(x.flatten(0, 1), (0, 0, 0, 1)) for x in (notes.rows, notes.features))
        total = like.new_zeros(len(rows), self.network.embed.out_features)
        chances = like.new_zeros(batch, MOST_PLAYERS - 1)
        place = torch.arange(max(1, *sizes), device=like.device)
        for some in torch.tensor(table).view(-1, 5).to(like.device).split(256) if table else ():
            item, start, size, told, led = some.T[..., None]
            index = (item * span + start + place).where(place < size, len(rows) - 1)
            given = rows[index], features[index]
            if anchor:
                given = _after(
                    anchor.rows[item[:, 0]] * led[..., None], anchor.features[item[:, 0]], *given
                )
            vectors, logits = self.network(*(x.to(like) for x in given), told[:, 0])
            middle = (torch.pi * (place + 1) / (size + 1)).sin().square()[..., None] + 0.05
            vectors = middle * vectors[:, -len(place) :]
            add_at(total, index.flatten(), vectors.flatten(0, 1).to(like))
            more = 1 - logits.softmax(-1).cumsum(-1)[:, :-1].to(like)
            chances.scatter_reduce_(0, item.expand_as(more), more, "amax")
        return normalize(total[:-1], dim=-1).unflatten(0, (batch, -1)), chances


def _polyphony(rows: Tensor) -> Tensor:
    """``(batch, MOST_PLAYERS)``: the share of the sounding time with at least 1, 2, ... notes."""
    onsets, offsets = (pad(rows[..., i], (1, 0)).sort().values for i in (0, 1))
    times = offsets[:, -1:] * torch.linspace(0.001, 0.999, 500).to(rows)
    sounding = torch.searchsorted(onsets, times) - torch.searchsorted(offsets, times)
    counts = (sounding[..., None] > torch.arange(MOST_PLAYERS, device=rows.device)).sum(1)
    return counts / counts[:, :1].clamp_min(1)


def _passages(
    totals: Sequence[int], sizes: Sequence[int], counts: Sequence[int], anchored: Sequence[bool]
) -> list[tuple[int, ...]]:
    """The item, first note, size, players, and whether it is anchored."""
    return [
        (item, start, size, min(count, MOST_PLAYERS), int(led))
        for item, (total, size, count, led) in enumerate(
            zip(totals, sizes, counts, anchored, strict=True)
        )
        for many in [1 - (size - total) // (PASSAGE // 4)] * bool(total)
        for start in np.linspace(0, total - size, many).round().astype(int).tolist()
    ]


def _after(
    first: Tensor, described: Tensor, rows: Tensor, features: Tensor
) -> tuple[Tensor, Tensor]:
    """Passages with an anchor's rows put in front, so that it ends some seconds before each."""
    early = rows[:, :1, :1] - first[..., 1:2].amax(1, keepdim=True) - 4
    moved = first + early * rows.new_tensor([1, 1, 0, 0])
    return torch.cat([moved, rows], 1), torch.cat([described, features], 1)


def _k_means(vectors: Tensor, rows: Tensor, counts: Sequence[int]) -> Tensor:
    """Spherical, from several starts at once. Centres past an item's count are zero."""
    shares = weights(rows).to(vectors)[:, None]
    firsts = ((torch.arange(_STARTS).to(shares) + 0.5) / _STARTS).repeat(len(rows), 1)
    places = torch.searchsorted(shares[:, 0].cumsum(1), firsts).clamp_max(rows.shape[1] - 1)
    centres, points = vectors.take_along_dim(places[..., None], 1)[:, :, None], vectors[:, None]
    for _ in range(max(counts) - 1):
        distance = (1 - (centres @ points.mT).amax(2)) * shares**0.3 - (shares == 0).to(shares)
        farthest = vectors.take_along_dim(distance.argmax(2, keepdim=True), 1)
        centres = torch.cat([centres, farthest[:, :, None]], 2)
    present = within(counts, centres.mT)[:, None, :, None]
    absent, members = -4 * (~present).to(vectors), shares
    for _ in range(_STEPS):
        each = (centres.flatten(1, 2) @ vectors.mT).unflatten(1, (_STARTS, -1)) + absent
        likeness = each.amax(2, keepdim=True)
        before, members = members, (each == likeness) * shares[:, None]
        if cached(members) and members.equal(before):
            break
        pulls = (members.flatten(1, 2) @ vectors).view_as(centres)
        centres = normalize(pulls.add_(centres, alpha=1e-9), dim=-1)
    best = (likeness[:, :, 0] * shares).sum(2).argmax(1)[:, None, None, None]
    members, centres = (x.take_along_dim(best, 1)[:, 0] for x in (members, centres * present))
    height = normalize(members, 1, -1) @ (rows[..., 2:3].to(vectors) - 128) + ~present[:, 0]
    return centres.take_along_dim(height.argsort(dim=1, stable=True), 1)
