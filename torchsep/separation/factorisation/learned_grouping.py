"""Grouping by a network that was trained on random mixtures of solos."""

import os

from torch import Tensor

from torchsep.errors import check_number
from torchsep.networks.affinity import AffinityNetwork, describe
from torchsep.networks.checkpoint import load
from torchsep.separation.factorisation.grouping import AffinityGrouping
from torchsep.separation.parts import Components, unit_sum


def features(components: Components, sample_rate: int) -> tuple[Tensor, Tensor, Tensor]:
    """What an `AffinityNetwork` takes."""
    shares, hop = components.shares, components.framing(sample_rate).hop
    parts = components.spectra, components.activations, components.gains, shares
    singles, pairs = describe(*parts, sample_rate=sample_rate, frame_rate=sample_rate / hop)
    return singles.float(), pairs.float(), shares.float()


class LearnedGrouping(AffinityGrouping):
    """Weighs timbre, decay, timing, accents and position together.

    Args:
        checkpoint: A network from ``torchsep train model=grouping``, or its file.
        sharpness: How firmly a component in doubt goes to its likeliest source. A low value
            shares it out.
        threshold: With ``sources="auto"``, parts less likely than this to share a source
            count as different sources.
    """

    def __init__(
        self,
        checkpoint: AffinityNetwork | str | os.PathLike[str] = "grouping",
        *,
        sharpness: float = 6.0,
        threshold: float = 0.4,
    ) -> None:
        super().__init__()
        if not isinstance(checkpoint, AffinityNetwork):
            checkpoint = load(checkpoint, AffinityNetwork)
        self.network = checkpoint
        self.sharpness = check_number("sharpness", sharpness, 1, 20)
        self.threshold = check_number("threshold", threshold, 0, 1)

    def affinity(self, components: Components, sample_rate: int) -> Tensor:
        odds = self.network(*features(components, sample_rate))
        return odds.sigmoid().to(components.spectra.dtype)

    def refine(self, groups: Tensor, affinity: Tensor, weights: Tensor) -> Tensor:
        return self._settle(groups, affinity, weights, 0)

    def follow(self, components: Components, sample_rate: int, prior: Tensor) -> Tensor:
        """``(batch, source, part)``, given each part's `prior` chance of being of each source."""
        bias, affinity = (prior + 1e-6).log(), self.affinity(components, sample_rate)
        return self._settle((4 * bias).softmax(1), affinity, components.shares, bias)

    def _settle(
        self, groups: Tensor, affinity: Tensor, weights: Tensor, bias: Tensor | float
    ) -> Tensor:
        """Share each component among the sources by its mean affinity to their members."""
        for _ in range(3):
            pull = unit_sum(groups * weights[:, None]) @ affinity
            groups = (self.sharpness * (pull + 1e-9).log() + bias).softmax(1)
        return groups
