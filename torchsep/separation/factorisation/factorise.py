"""Separation by non-negative factorisation."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.scales import FrequencyScale
from torchsep.dsp.stft import Framing
from torchsep.errors import TorchsepWarning, check_count, check_number
from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel
from torchsep.separation.factorisation.grouping import Grouping, TimbreGrouping, as_sources
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.factorisation.refitting import RefittedParts
from torchsep.separation.masking import SpectralParts, Spectrum
from torchsep.separation.parts import Components, Mixture, Parts, claims, unit_sum
from torchsep.separation.separator import Separator


@dataclass(frozen=True)
class FactorParts(SpectralParts):
    """One part per component. Components are summed before the masks are made.

    Attributes:
        model: What was fitted.
        fits: Its factors, with the restarts as a first batch axis.
        power: Exponent of the Wiener masks.
        pooling: The ``(band, freq)`` that made the model's frequency axis, if it has its own.
    """

    model: FactorModel[Any]
    fits: Factors
    power: float
    pooling: Tensor | None = None

    @cached_property
    def factors(self) -> Factors:
        """The components of all restarts."""
        return self.fits.pooled()

    def again(self, mixture: Mixture) -> Parts:
        spectrum = self.spectrum.again(mixture)
        fits = self.model.activate(_magnitude(spectrum, self.model, self.pooling), self.fits)
        return replace(self, spectrum=spectrum, fits=fits)

    def masks(self, groups: Tensor | None) -> Tensor:
        if groups is None:
            like = self.factors.H
            groups = torch.eye(len(self.names), dtype=like.dtype, device=like.device)
        models = self.factors.reconstruct(groups).mT
        if models.ndim == 5 and self.spectrum.filters:
            models = torch.hypot(*models.clamp_min(1e-30).unbind(2))  # zeros have no gradient
        masks = wiener_masks(models, power=self.power, dim=1)
        masks = (masks if self.pooling is None else masks @ unit_sum(self.pooling.mT).mT).mT
        return masks if masks.ndim == 5 else masks[:, :, None]

    @cached_property
    def components(self) -> Components:
        factors = self.factors.map(torch.detach)
        left, right, rank = factors.left(), factors.right(), len(self.names)
        if (mask := self.spectrum.mask(right)) is not None:
            right = right * mask
        spectra = (left.mT * right.sum(-1, keepdim=True)).unflatten(1, (-1, rank)).sum(1)
        activations = (left.sum(-2)[..., None] * right).unflatten(1, (-1, rank)).sum(1)
        spectra = spectra.unflatten(-1, (-1, factors.W.shape[-2]))
        gains, spectra = spectra.sum(-1), spectra.sum(-2)
        if self.pooling is not None:
            spectra = spectra @ unit_sum(self.pooling)
        if gains.shape[-1] < self.spectrum.values.shape[1]:  # the model saw the channels' mean
            gains = claims(spectra, activations, self.spectrum.magnitude.detach())
        return Components(unit_sum(spectra), activations, unit_sum(gains), self.spectrum.framing)


class Factorise(Separator):
    """Factorise the magnitude spectrogram, group the components and mask the mixture.

    Args:
        model: Any model of `torchsep.factor`. All but NTF see the mean of the channels.
        sources: How many stems to join the components into, or ``"auto"``. None keeps them apart.
        grouping: What joins them, unless the model ties them to sources itself.
        restarts: How many fits to pool. Their components are grouped together.
        coarse: Give a model that would start at random ``init="coarse"``, if it has that,
            with ``extrapolate="log"`` and three tenths of its iterations.
        refit: With the learned grouping, fit new components to each piece of a long recording.
        power: Exponent of the Wiener masks.
        stereo_filter: Turn the masks of a stereo recording into a multichannel Wiener filter.
        warn_mono: Whether NTF says so when it has only one channel to work with.
        framing: The STFT.
        scale: A frequency axis for the model in place of the STFT's.
        phase: How to find the stems' phase. None keeps the mixture's, so they sum to it.
    """

    def __init__(
        self,
        model: FactorModel[Any],
        *,
        sources: int | str | None = None,
        grouping: Grouping | None = None,
        restarts: int = 1,
        coarse: bool = False,
        refit: bool = False,
        power: float = 2.0,
        stereo_filter: bool = False,
        warn_mono: bool = True,
        framing: Framing | None = None,
        scale: FrequencyScale | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.model, self.sources, self.grouping = model, sources, grouping or TimbreGrouping()
        self.restarts = check_count("restarts", restarts, 1, 16)
        self.coarse = coarse
        self.refit, self.stereo_filter, self.warn_mono = refit, stereo_filter, warn_mono
        self.power = check_number("power", power, 0.1)
        self.framing, self.scale, self.phase = framing or Framing(), scale, phase

    @property
    def takes_padding(self) -> bool:
        return self.phase is None

    def split(self, mixture: Mixture) -> Parts:
        spatial, mono = "channel" in self.model.axes, mixture.waveform.shape[1] == 1
        if spatial and mono and self.warn_mono:
            warnings.warn(
                f"{type(self.model).__name__} finds no positions in a mono recording; "
                "its components are grouped by their sound alone",
                TorchsepWarning,
                stacklevel=1,
            )
        parts = self.fit(mixture)
        if self.sources is None:
            return parts
        if (ties := parts.factors.ties()) is not None and not mono:
            return as_sources(parts, ties.expand(len(mixture.waveform), -1, -1))
        joined = self.grouping(parts, mixture, self.sources)
        if not (self.refit and isinstance(self.grouping, LearnedGrouping)):
            return joined
        return RefittedParts(
            **vars(joined), guide=parts, owners=joined.groups, fit=self.fit, grouping=self.grouping
        )

    def split_into(self, mixture: Mixture, count: int, *, quickly: bool = False) -> Parts:
        """This many sources, whatever `sources` is; see `fit`."""
        return self.grouping(self.fit(mixture, quickly=quickly), mixture, count)

    def fit(self, mixture: Mixture, *, quickly: bool = False) -> FactorParts:
        """The components, not yet joined. `quickly` takes one start and half the iterations."""
        model, restarts = copy.copy(self.model), 1 if quickly else self.restarts
        model.iterations //= 1 + quickly
        if self.coarse and not quickly and model.init == "random" and "coarse" in model.inits:
            model.init, model.extrapolate = "coarse", "log"
            model.iterations = -(-3 * model.iterations // 10)
        spectrum = Spectrum(mixture, self.framing, self.phase, self.stereo_filter)
        pooling = self.scale(spectrum.magnitude, mixture.sample_rate) if self.scale else None
        magnitude = _magnitude(spectrum, self.model, pooling)
        fits = model.restarted(magnitude, restarts, mask=spectrum.mask(magnitude))
        names = tuple(str(index + 1) for index in range(restarts * self.model.rank))
        return FactorParts(spectrum, names, self.model, fits, self.power, pooling)


def owned_parts(
    spectrum: Spectrum,
    model: FactorModel[Any],
    factors: Factors,
    power: float,
    owners: Sequence[str],
    stems: Sequence[str],
) -> Parts:
    """The `stems` of factors whose components are known to belong to `owners`."""
    names = tuple(f"{owner}-{owners[: i + 1].count(owner)}" for i, owner in enumerate(owners))
    parts = FactorParts(spectrum, names, model, factors.map(lambda x: x[None]), power)
    return parts.joined(owners, stems, like=factors.H)


def _magnitude(spectrum: Spectrum, model: FactorModel[Any], pooling: Tensor | None) -> Tensor:
    magnitude = spectrum.magnitude if "channel" in model.axes else spectrum.mono
    return magnitude if pooling is None else pooling @ magnitude
