"""Hear what kind of music a recording holds."""

import os
from collections.abc import Mapping

import torch
from torch import nn

from torchsep.errors import InputError
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.maps import MapClassifier
from torchsep.separation.parts import Mixture

# A route for drums alone ruins whatever else plays, whereas the others keep drums apart.
_WEIGHTS = {"kit": 0.3, "percussion": 0.3}


class Listener(nn.Module):
    """Gives the route of each item of a batch.

    Args:
        checkpoint: From ``torchsep train model=convolutional``.
        routes: The route for each of its classes. The chances of classes that share one add up.
    """

    def __init__(self, checkpoint: str | os.PathLike[str], routes: Mapping[str, str]) -> None:
        super().__init__()
        self.network, self.routes = load(checkpoint, MapClassifier), routes
        if unknown := set(self.network.classes) - set(routes):
            raise InputError(
                f"{checkpoint}: its class {min(unknown)} is none of {', '.join(routes)}"
            )

    @torch.no_grad()
    def forward(self, mixture: Mixture) -> list[str]:
        low, names = mixture.narrowband, [*dict.fromkeys(self.routes.values())]
        chances = self.network.chances(low.waveform, low.sample_rate, low.lengths)
        shares = [
            [_WEIGHTS.get(own, 1) * (self.routes[own] == name) for name in names]
            for own in self.network.classes
        ]
        return [names[best] for best in (chances @ chances.new_tensor(shares)).argmax(1).tolist()]
