"""Follow the sources of a long recording with new components for each piece."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from torch import Tensor

from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.masking import SpectralParts
from torchsep.separation.parts import JoinedParts, Mixture, Parts, claims, unit_sum

_LEAST_SECONDS = 10  # a shorter piece has too few strokes to learn from


@dataclass(frozen=True, kw_only=True)
class RefittedParts(JoinedParts):
    """Templates for a whole recording fit no passage closely, so they only say who is who.

    Attributes:
        guide: The components that stay fixed from piece to piece.
        owners: Their groups.
        fit: Makes the components of a piece.
        grouping: Joins those, leaning to the source that the guide finds in the same bins.
    """

    guide: Parts
    owners: Tensor
    fit: Callable[[Mixture], Parts]
    grouping: LearnedGrouping

    def again(self, mixture: Mixture) -> Parts:
        guide = self.guide.again(mixture)
        assert isinstance(guide, SpectralParts)
        if mixture.waveform.shape[-1] < _LEAST_SECONDS * mixture.sample_rate:
            return replace(self, inner=guide, groups=self.owners, guide=guide)
        fresh = self.fit(mixture)
        sources = (guide.masks(self.owners) * guide.spectrum.mono[:, None, None]).mean(2)
        own = fresh.components
        prior = unit_sum(claims(own.spectra, own.activations, sources.detach())).mT
        groups = self.grouping.follow(own, mixture.sample_rate, prior).detach()
        return replace(self, inner=fresh, groups=groups, guide=guide)

    def finest(self) -> Parts:
        return self.guide
