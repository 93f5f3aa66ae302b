"""The network that tells whose each note is."""

from itertools import cycle

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.errors import check_count
from torchsep.features.timbre.note_descriptors import FEATURES
from torchsep.networks.checkpoint import Model

#: The most players that it counts, or can be told of.
MOST_PLAYERS = 6
#: The most notes in a passage.
PASSAGE = 64
#: Two notes whose vectors have a higher cosine are more likely than not of one player.
ALIKE = 0.45
_DEPTH, _HEADS, _SIZE = 4, 4, 16


def weights(rows: Tensor) -> Tensor:
    """How much each note of `describe_notes` matters, by its length and level. Padding has none."""
    onset, offset, _, level = rows.unbind(-1)
    own = (offset - onset).clamp_max(1.5) ** 0.7 * (0.7 * level).exp()
    return normalize(own, 1, -1, 1e-30)


class _Block(nn.Module):
    """A transformer's layer, whose attention is biased by how two notes lie to each other."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.ask = nn.Sequential(nn.LayerNorm(width), _Matrix(width, 3 * width))
        self.answer = _Matrix(width, width)
        self.think = nn.Sequential(
            nn.LayerNorm(width), _Matrix(width, 2 * width), nn.GELU(), _Matrix(2 * width, width)
        )

    def forward(self, x: Tensor, bias: Tensor) -> Tensor:
        query, key, value = self.ask(x).unflatten(-1, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        told = (query / query.shape[-1] ** 0.5 @ key.mT + bias).softmax(-1) @ value
        x = x + self.answer(told.transpose(1, 2).flatten(2))
        return x + self.think(x)


class _Matrix(nn.Conv1d):
    """A linear layer whose weight has three axes, by which `Muon` knows a hidden one."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 1)

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.linear(x, self.weight[..., 0], self.bias)


class NoteAssignmentNetwork(Model):
    """Gives each note of a passage a unit vector, which lies near those of its player's others.

    It learns from pairs of passages, so the vectors of one recording's passages can be compared.
    """

    kind = "players"

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, _HEADS))
        width -= width % _HEADS
        self.listen = nn.Sequential(
            _Matrix(FEATURES, 2 * width), nn.GELU(), _Matrix(2 * width, width)
        )
        self.place = nn.Sequential(nn.Linear(11, width), nn.GELU(), _Matrix(width, width))
        self.told = nn.Parameter(torch.zeros(MOST_PLAYERS + 1, width))
        self.relate = nn.Sequential(nn.Linear(11, 16), nn.ReLU(True), nn.Linear(16, 2 * _HEADS))
        self.blocks = nn.ModuleList(_Block(width) for _ in range(_DEPTH))
        self.norm, self.embed = nn.LayerNorm(width), nn.Linear(width, _SIZE)
        self.count = nn.Sequential(
            nn.Linear(2 * width, width), nn.GELU(), nn.Linear(width, MOST_PLAYERS)
        )
        #: The log-odds of a player rise by this much with the cosine to the mean of their notes.
        self.sharpness = nn.Parameter(torch.tensor(6.0))

    def forward(self, rows: Tensor, features: Tensor, players: Tensor) -> tuple[Tensor, Tensor]:
        """Vectors ``(batch, note, n)``, and logits ``(batch, MOST_PLAYERS)`` of one, two, ...

        `rows` and `features` are from `describe_notes`, padded with zeros. `players` is how many
        play in each recording, or 0 if that is not known.
        """
        shares = weights(rows)
        singles, pairs = _texture(rows, shares)
        x = self.listen(features) + self.place(singles) + self.told[players][:, None]
        related = self.relate(pairs).permute(0, 3, 1, 2).contiguous()
        biases = 4 * related - 40 * (shares == 0)[:, None, None].to(related.dtype)
        for block, bias in zip(self.blocks, cycle(biases.split(_HEADS, 1))):
            x = block(x, bias)
        x = self.norm(x).float()
        pooled = [(x * shares[..., None]).sum(1), (x * (shares > 0)[..., None]).amax(1)]
        return normalize(self.embed(x).float(), dim=-1), self.count(torch.cat(pooled, -1)).float()


def _texture(rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
    """Where each note lies among the others, and how each pair lies in time and pitch."""
    onset, offset, key, level = (x[..., None] for x in rows.unbind(-1))
    length, step, lag = offset - onset, key.mT - key, onset.mT - onset
    together = (offset.minimum(offset.mT) - onset.maximum(onset.mT)).relu() / (length + 1e-3)
    follows, leads = (_near(gap, 0.12) for gap in (onset - offset.mT, onset.mT - offset))
    pairs = [
        (lag / 3).tanh(),
        (lag.abs() + 0.1).log() / 2,
        _near(lag, 0.03),
        together,
        follows,
        leads,
        (step / 12).tanh(),
        (step.abs() + 1).log() - 2,
        _near(step, 3),
        (step == 0).float(),
        ((step.abs() == 12) | (step.abs() == 19) | (step.abs() == 24)).float(),
    ]
    above, below = ((together * side).sum(-1, keepdim=True) for side in (step > 0, step < 0))
    singles = [
        (key - 42) / 12,
        -step @ shares[..., None] / 10,
        (length + 0.02).log() + 1,
        (level - level.mT @ shares[..., None]).clamp(-5, 5),
        *(x for own in (above, below) for x in (own.log1p(), own.clamp_max(1))),
        3 * below / (above + below + 0.1) - 1.5,
        ((above + below).mT @ shares[..., None] / 2).expand_as(key),
        (pairs[2] * (shares > 0)[:, None]).sum(-1, keepdim=True).log1p(),
    ]
    return torch.cat(singles, -1), torch.stack(pairs, -1)


def _near(distance: Tensor, scale: float) -> Tensor:
    return 1 / (1 + (distance / scale).square())
