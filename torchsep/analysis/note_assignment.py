"""Tell who plays each note."""

import os
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, one_hot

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


@dataclass(frozen=True)
class PlayerClusters:
    """The `centres` ``(player, n)`` of the players' notes, from the lowest player up.

    `anchor` is the rows and features of a stretch in which all play. The network places a note
    among the others that it sees, so without them a solo might go to any player.
    """

    centres: Tensor
    anchor: tuple[Tensor, Tensor] | None = None

    def __len__(self) -> int:
        return len(self.centres)


class NoteAssigner(nn.Module):
    """Assigns notes to players. Its methods take the `rows` and `features` of `describe_notes`.

    Args:
        checkpoint: A network from ``torchsep train model=players``, or its file.
    """

    def __init__(
        self, checkpoint: NoteAssignmentNetwork | str | os.PathLike[str] = "players"
    ) -> None:
        super().__init__()
        self.network = (
            checkpoint
            if isinstance(checkpoint, NoteAssignmentNetwork)
            else load(checkpoint, NoteAssignmentNetwork)
        )

    @torch.no_grad()
    def count(self, rows: Tensor, features: Tensor) -> int:
        """How many play: the median of what the passages say, or fewer if two would be alike."""
        if not len(rows):
            return 1
        vectors, chances = self._listen(rows, features, 0)
        for count in range(1 + int((chances.cumsum(0) < 0.5).sum()), 1, -1):
            centres = _clustered(vectors, rows, count).centres
            if (centres @ centres.T).triu(1).max() < ALIKE:
                return count
        return 1

    @torch.no_grad()
    def cluster(self, rows: Tensor, features: Tensor, count: int) -> tuple[PlayerClusters, Tensor]:
        """Find `count` players. Also gives the `chances` of these notes."""
        vectors = self._listen(rows, features, count)[0]
        if not len(rows):
            return PlayerClusters(vectors.new_zeros(count, vectors.shape[1])), vectors.new_zeros(
                0, count
            )
        clusters, size = _clustered(vectors, rows, count), min(_ANCHOR, len(rows))
        shares = self._chances(vectors, clusters) * (rows[:, 1:2] - rows[:, :1]).to(vectors)
        fullest = normalize(shares.unfold(0, size, 1).sum(-1), 1, 1).amin(1).argmax()
        own = fullest + torch.arange(size, device=rows.device)
        anchor = rows[own], features[own]
        if len(rows) > PASSAGE:
            vectors = self._listen(rows, features, count, anchor)[0]
            clusters = _clustered(vectors, rows, count)
        return PlayerClusters(clusters.centres, anchor), self._chances(vectors, clusters)

    @torch.no_grad()
    def chances(self, rows: Tensor, features: Tensor, clusters: PlayerClusters) -> Tensor:
        """``(note, player)``, for further notes of the recording in which `clusters` was found."""
        return self._chances(
            self._listen(rows, features, len(clusters), clusters.anchor)[0], clusters
        )

    def _chances(self, vectors: Tensor, clusters: PlayerClusters) -> Tensor:
        return (self.network.sharpness * vectors @ clusters.centres.T).softmax(-1)

    def _listen(
        self,
        rows: Tensor,
        features: Tensor,
        count: int,
        anchor: tuple[Tensor, Tensor] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Each note's mean vector over the passages that hold it, and the chance of each count."""
        like = self.network.told
        total = like.new_zeros(len(rows), self.network.embed.out_features)
        counts = like.new_zeros(MOST_PLAYERS)
        size = min(PASSAGE - (_ANCHOR // 2 if anchor else 0), len(rows))
        if not size:
            return total, counts
        spare = len(rows) - size
        starts = torch.linspace(0, spare, 1 - (-spare // (PASSAGE // 4)), device=like.device)
        passages = starts.round().long()[:, None] + torch.arange(size, device=like.device)
        middle = torch.hann_window(size + 2, False).to(like)[1:-1, None] + 0.05
        for some in passages.split(64):
            told = some.new_full((len(some),), min(count, MOST_PLAYERS))
            given = (
                _after(anchor, rows[some], features[some])
                if anchor
                else (rows[some], features[some])
            )
            vectors, logits = self.network(*(x.to(like) for x in given), told)
            total.index_add_(
                0, some.flatten(), (middle * vectors[:, -size:]).flatten(0, 1).to(like)
            )
            counts += logits.softmax(-1).sum(0) / len(passages)
        return normalize(total, dim=-1), counts


def _after(anchor: tuple[Tensor, Tensor], rows: Tensor, features: Tensor) -> tuple[Tensor, Tensor]:
    """Passages with the `anchor` put in front, so that it ends some seconds before each."""
    early = rows[:, :1, :1] - anchor[0][:, 1].max() - 4
    moved = anchor[0] + early * rows.new_tensor([1, 1, 0, 0])
    return torch.cat([moved, rows], 1), torch.cat(
        [anchor[1].expand(len(rows), -1, -1), features], 1
    )


def _clustered(vectors: Tensor, rows: Tensor, count: int) -> PlayerClusters:
    """By spherical k-means, from several starts at once."""
    shares = weights(rows).to(vectors)
    firsts = (torch.arange(_STARTS).to(shares) + 0.5) / _STARTS
    centres = vectors[torch.searchsorted(shares.cumsum(0), firsts).clamp_max(len(rows) - 1), None]
    for _ in range(count - 1):
        distance = 1 - (centres @ vectors.T).amax(1)
        centres = torch.cat([centres, vectors[(distance * shares**0.3).argmax(1), None]], 1)
    for _ in range(_STEPS):
        likeness, nearest = (centres @ vectors.T).max(1)
        members = one_hot(nearest, count).mT * shares
        centres = normalize(members @ vectors + 1e-9 * centres, dim=-1)
    best = (likeness @ shares).argmax(0, keepdim=True)
    height = normalize(members[best][0], 1, -1) @ (rows[:, 2].to(vectors) - 128)
    return PlayerClusters(centres[best][0, height.argsort(stable=True)])
