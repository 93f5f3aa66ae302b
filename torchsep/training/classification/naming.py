"""How the members of an `MLPEnsemble` learn: its MLPs together, and each `MapNetwork` alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, interpolate

from torchsep.networks.classification.ensemble import MLPEnsemble
from torchsep.networks.classification.maps import BANDS, DEPTH, MapNetwork
from torchsep.training.classification.calibration import kinship
from torchsep.training.optimizers.muon import Muon
from torchsep.training.system import Batch, System

#: The learning rate of a new `MapNetwork`.
MAP_RATE = 0.004
_STEPS = 30  # of a stored level, in a bel
_SPANS = 16, 32, 24, 48  # the frames that batches keep of their maps, in turn


class Naming(System):
    """Batches are summaries, their classes, their pairs, and their weights for each member.

    `offsets` ``(member, pair, n)`` is how each collection of a class differs from the class. Adding
    those of other sounds teaches a member that such differences mean nothing.
    """

    network: MLPEnsemble
    offsets: Tensor

    def __init__(
        self, network: MLPEnsemble, optimizer: Callable[..., Any], offsets: Tensor
    ) -> None:
        super().__init__(network, optimizer)
        self.register_buffer("offsets", offsets, False)

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        inputs, labels, pairs, members = batch
        each = []
        for member, offsets, own in zip(self.network.members, self.offsets, members.T, strict=True):
            logits = member(inputs + torch.randn_like(inputs[:, :1]) * offsets[pairs.roll(1)])
            each.append(_scores(logits, labels, own, self.network.classes))
        return {name: torch.stack([own[name] for own in each]).mean() for name in each[0]}


class MapNaming(System):
    """Batches are `stored` maps, their classes and their weights.

    Each gets a new equaliser, and is cut short. Parts cost less than whole windows, and what is
    learned from them holds better for other players.
    """

    def __init__(
        self, network: MapNetwork, classes: tuple[str, ...], rate: float = MAP_RATE
    ) -> None:
        super().__init__(network, partial(Muon, lr=rate, weight_decay=0.4))
        self.classes = classes

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        levels, labels, weights = batch
        maps = cropped(levels / _STEPS, _SPANS[self.global_step % len(_SPANS)])
        return _scores(self.network(equalised(maps, 0.6)), labels, weights, self.classes)


def cropped(maps: Tensor, frames: int) -> Tensor:
    """So many `frames` of each of the `LevelMaps`, around one that is drawn by its loudness."""
    loudness = maps.amax(2)
    drawn = (loudness - torch.empty_like(loudness).exponential_().log()).argmax(1, keepdim=True)
    starts = (drawn - torch.randint_like(drawn, frames)).clamp(0, maps.shape[1] - frames)
    return maps.take_along_dim((starts + torch.arange(frames, device=maps.device))[..., None], 1)


def equalised(maps: Tensor, depth: float = 1) -> Tensor:
    """`LevelMaps` through random equalisers, and some over a floor of noise."""

    def curve(knots: int) -> Tensor:
        gains = torch.randn(len(maps), 1, knots, device=maps.device)
        return interpolate(gains, BANDS, mode="linear")

    ripple, floor = torch.rand(2, len(maps), 1, 1, device=maps.device)
    maps = maps + depth * (0.5 * curve(3) + 0.3 * curve(8) + 0.2 * ripple * curve(30))
    return (maps - maps.amax((1, 2), keepdim=True)).maximum(2.5 * floor**3 - DEPTH)


def stored(maps: Tensor) -> Tensor:
    """In a byte for each level."""
    return (255 + _STEPS * maps).round().clamp(0, 255).byte()


def _scores(
    logits: Tensor, labels: Tensor, weights: Tensor, classes: tuple[str, ...]
) -> dict[str, Tensor]:
    """The wrong family costs more than the wrong class."""
    logits, kin = logits.float(), kinship(classes).to(labels.device)
    family = logits.logsumexp(1) - logits.where(kin[labels], -1e4).logsumexp(1)
    each = cross_entropy(logits, labels, reduction="none", label_smoothing=0.05)
    right = ((logits.argmax(1) == labels) * weights).sum() / weights.sum().clamp_min(1)
    return {"loss": ((each + family / 2) * weights).mean(), "accuracy": right}
