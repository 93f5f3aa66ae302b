"""Decide which components make up which source."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.config import MAX_SOURCES
from torchsep.dsp.scales import bin_frequencies, interpolation
from torchsep.errors import SettingError, check_count
from torchsep.separation.parts import Components, JoinedParts, Mixture, Parts, source_names


class Grouping(nn.Module, ABC):
    """Joins parts into sources. No gradient passes through the choice."""

    @abstractmethod
    def assign(self, parts: Parts, mixture: Mixture, sources: int) -> Tensor:
        """``(batch, source, part)``, with a single one for each part."""

    def forward(self, parts: Parts, mixture: Mixture, sources: int) -> Parts:
        check_count("sources", sources, 1, MAX_SOURCES)
        if sources > len(parts.names):
            raise SettingError(f"{len(parts.names)} components cannot make sources={sources}")
        with torch.no_grad():
            return as_sources(parts, self.assign(parts, mixture, sources))


def as_sources(parts: Parts, groups: Tensor) -> Parts:
    """Join `parts` and number the results from the lowest-sounding up."""
    names = source_names(groups.shape[-2])
    spectra = JoinedParts(parts, groups, names).components.spectra
    octaves = torch.arange(spectra.shape[-1], device=spectra.device).log1p()
    order = (spectra * octaves).sum(-1).argsort(stable=True)
    return JoinedParts(parts, groups.take_along_dim(order[..., None], -2), names)


def agglomerate(affinity: Tensor, weights: Tensor, count: int) -> Tensor:
    """Merge the two most alike groups until `count` are left (weighted average linkage).

    `affinity` is ``(batch, part, part)``, `weights` ``(batch, part)`` and the result
    ``(batch, count, part)``.
    """
    size = affinity.shape[-1]
    index = torch.arange(size, device=affinity.device)
    groups = (index[:, None] == index).to(affinity.dtype).expand_as(affinity)
    for left in range(size, count, -1):
        shares = normalize(groups * weights[:, None].clamp_min(1e-6), p=1, dim=-1)
        pairs = index[:left, None] < index[:left]
        best = (shares @ affinity @ shares.mT).where(pairs, -torch.inf).flatten(1).argmax(1)
        kept, merged = (best // left)[:, None], (best % left)[:, None]
        moved = groups.take_along_dim(merged[..., None], 1)
        groups = groups + (index[:left] == kept)[..., None] * moved
        rows = index[: left - 1] + (index[: left - 1] >= merged)
        groups = groups.take_along_dim(rows[..., None], 1)
    return groups


def mel_bands(spectra: Tensor, sample_rate: int, count: int) -> Tensor:
    """Pool ``(..., freq)`` into `count` mel bands up to 16 kHz, the same at every sample rate."""
    mels = torch.linspace(0, 3575, count, dtype=spectra.dtype, device=spectra.device)
    bins = bin_frequencies(spectra.shape[-1], sample_rate, spectra)
    return spectra @ interpolation(700 * (10 ** (mels / 2595) - 1), bins)


class AffinityGrouping(Grouping):
    """Clusters by how alike each pair of components is. A subclass writes `affinity`."""

    @abstractmethod
    def affinity(self, components: Components, sample_rate: int) -> Tensor:
        """``(batch, part, part)``, higher for parts of one source."""

    def assign(self, parts: Parts, mixture: Mixture, sources: int) -> Tensor:
        affinity = self.affinity(parts.components, mixture.sample_rate)
        return agglomerate(affinity, parts.components.shares, sources)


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
