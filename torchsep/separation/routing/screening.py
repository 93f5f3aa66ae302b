"""A first, quick listen, which rules routes out before their own networks are asked."""

import os
from collections.abc import Sequence
from itertools import takewhile

import torch
from torch import nn

from torchsep.errors import check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.classification.maps import MapClassifier
from torchsep.networks.classification.windows import WINDOW
from torchsep.separation.parts import Mixture


class Screen(nn.Module):
    """Says for each item how many of the first routes it surely does not take.

    Args:
        checkpoint: From ``torchsep train model=convolutional``, with classes named as the routes.
        doubt: The chance that the routes which it rules out may have together.
    """

    def __init__(
        self, checkpoint: str | os.PathLike[str] = "routes", *, doubt: float = 0.1
    ) -> None:
        super().__init__()
        self.network = load(checkpoint, MapClassifier)
        self.doubt = check_number("doubt", doubt, 0, 1)

    @torch.no_grad()
    def forward(self, routes: Sequence[str], mixture: Mixture) -> list[int]:
        classes = self.network.classes
        known = [classes.index(name) for name in takewhile(classes.__contains__, routes)]
        low = mixture.narrowband
        chances = self.network.chances(low.waveform, low.sample_rate, low.lengths)
        counts = (chances[:, known].cumsum(1) < self.doubt).sum(1).tolist()
        # It never heard less than a whole window.
        return [count * (n >= WINDOW) for count, n in zip(counts, low.sizes, strict=True)]
