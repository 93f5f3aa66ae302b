"""Decide which components make up which source."""

from abc import ABC, abstractmethod
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.config import check_sources
from torchsep.dsp.scales import mel_bands
from torchsep.errors import SettingError
from torchsep.separation.parts import (
    Components,
    JoinedParts,
    Mixture,
    Parts,
    source_names,
    unit_sum,
)
from torchsep.separation.plan import Plan

#: The most sources that ``sources=auto`` finds.
MOST_COUNTED = 6


class Grouping(nn.Module, ABC):
    """Joins parts into sources. No gradient passes through the choice."""

    @abstractmethod
    def assign(self, parts: Parts, mixture: Mixture, sources: int | None) -> Tensor:
        """``(batch, source, part)``: each part's shares, which sum to one.

        Without `sources`, count them. An item with fewer than another gets rows of zeros.
        """

    def forward(self, parts: Parts, mixture: Mixture, sources: int | str) -> JoinedParts:
        count = check_sources(sources)
        if count and count > len(parts.names):
            raise SettingError(f"{len(parts.names)} components cannot make sources={sources}")
        with torch.no_grad():
            return as_sources(parts, self.assign(parts, mixture, count))

    def fit(self, plan: Plan, mixture: Mixture, sources: int | str) -> Plan:
        """`plan`, with its parts joined as they are for the `mixture` that it was fitted to."""
        parts = plan.parts(mixture)
        joined = self(parts, mixture, sources)
        plan = replace(plan, fitted=lambda _: parts).joined(joined.groups, joined.names)
        return plan.counted(joined.groups.any(-1).sum(-1).tolist()) if sources == "auto" else plan


def as_sources(parts: Parts, groups: Tensor) -> JoinedParts:
    """Join `parts` and number the results from the lowest-sounding up, with empty ones last."""
    names = source_names(groups.shape[-2])
    spectra = JoinedParts(parts, groups, names).components.spectra
    octaves = torch.arange(spectra.shape[-1], device=spectra.device).log1p()
    height = (spectra * octaves).sum(-1).where(groups.any(-1), torch.inf)
    return JoinedParts(
        parts, groups.take_along_dim(height.argsort(stable=True)[..., None], -2), names
    )


def agglomerate(affinity: Tensor, weights: Tensor, fewest: int) -> dict[int, Tensor]:
    """Ward's clustering: the groups ``(batch, count, part)`` for each count down to `fewest`.

    `affinity` is ``(batch, part, part)`` and `weights` ``(batch, part)``. Ward's rule merges light
    groups first, so that a faint stray component does not end up as a source of its own.
    """
    size, weights = affinity.shape[-1], weights.clamp_min(1e-6)
    index = torch.arange(size, device=affinity.device)
    levels = {size: (index[:, None] == index).to(affinity.dtype).expand_as(affinity)}
    for count in range(size, fewest, -1):
        groups, here = levels[count], index[:count]
        mass = groups @ weights[..., None]
        members = groups * weights[:, None] / mass
        mean = members @ affinity @ members.mT
        own = mean.diagonal(dim1=1, dim2=2)[..., None]
        cost = (own + own.mT - 2 * mean) * mass * mass.mT / (mass + mass.mT)
        best = cost.where(here[:, None] < here, torch.inf).flatten(1).argmin(1, keepdim=True)
        kept, merged = best // count, best % count
        groups = groups + (here == kept)[..., None] * groups.take_along_dim(merged[..., None], 1)
        levels[count - 1] = groups.take_along_dim((here[:-1] + (here[:-1] >= merged))[..., None], 1)
    return levels


class AffinityGrouping(Grouping):
    """Clusters by how alike each pair of components is. A subclass writes `affinity`."""

    #: The affinity that parts of one source exceed, if there is one. Counting needs it.
    threshold: float | None = None

    @abstractmethod
    def affinity(self, components: Components, sample_rate: int) -> Tensor:
        """``(batch, part, part)``, higher for parts of one source."""

    def refine(self, groups: Tensor, affinity: Tensor, weights: Tensor) -> Tensor:
        """A last word on the clusters."""
        return groups

    def assign(self, parts: Parts, mixture: Mixture, sources: int | None) -> Tensor:
        components = [parts.components]
        if frames := mixture.frames(parts.components.framing):
            components = [parts.components.item(*own) for own in enumerate(frames)]
        affinity = torch.cat([self._within_excerpts(own, mixture) for own in components])
        weights = parts.components.shares
        levels = agglomerate(affinity, weights, sources or 1)
        if sources:
            return self.refine(levels[sources], affinity, weights)
        if self.threshold is None:
            raise SettingError("sources=auto needs grouping=learned")
        # Each pair that is kept together counts by how far it exceeds the threshold.
        merit = (affinity - self.threshold) * weights[:, None] * weights[..., None]
        options = [levels[count] for count in range(1, min(MOST_COUNTED, len(levels)) + 1)]
        best = torch.stack([(g @ merit * g).sum((1, 2)) for g in options]).argmax(0).tolist()
        chosen = [self.refine(options[i], affinity, weights)[item] for item, i in enumerate(best)]
        return nn.utils.rnn.pad_sequence(chosen, True)

    def _within_excerpts(self, components: Components, mixture: Mixture) -> Tensor:
        """The mean affinity over the excerpts in which both of a pair sound.

        Across excerpts, all that plays in one section would seem to belong together.
        """
        if mixture.excerpts == 1:
            return self.affinity(components, mixture.sample_rate)
        cuts = components.activations.chunk(mixture.excerpts, -1)
        each = [replace(components, activations=cut) for cut in cuts]
        affinity = torch.stack([self.affinity(own, mixture.sample_rate) for own in each], -1)
        shares = torch.stack([own.shares for own in each], -1)
        return (affinity * unit_sum(shares[:, None] * shares[:, :, None] + 1e-12)).sum(-1)


class TimbreGrouping(AffinityGrouping):
    """Joins components whose compressed mel spectra correlate."""

    def affinity(self, components: Components, sample_rate: int) -> Tensor:
        levels = (100 * mel_bands(components.spectra, sample_rate, 20)).log1p()
        shapes = normalize(levels - levels.mean(-1, keepdim=True), dim=-1)
        return shapes @ shapes.mT


class PositionGrouping(TimbreGrouping):
    """Joins components with the same channel gains. Timbre decides where those are alike."""

    def affinity(self, components: Components, sample_rate: int) -> Tensor:
        distance = (components.gains[:, None] - components.gains[:, :, None]).abs().sum(-1)
        return 0.05 * super().affinity(components, sample_rate) - distance
