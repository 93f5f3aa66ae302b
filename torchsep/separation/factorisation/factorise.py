"""Separation by non-negative factorisation."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from torchsep.separation.masking import SpectralParts, Spectrum
from torchsep.separation.parts import Components, JoinedParts, Mixture, Parts, claims, unit_sum
from torchsep.separation.plan import Plan, Split
from torchsep.separation.separator import Planner

_LEAST_SECONDS = 10  # a shorter piece has too few strokes to fit new components to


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

    def plan(self) -> Plan:
        """In which the templates stay as they are, and only their activations are fitted anew."""
        names, model, fits, power, pooling = (
            self.names,
            self.model,
            self.fits,
            self.power,
            self.pooling,
        )
        settings = self.spectrum.framing, self.spectrum.phase, self.spectrum.filters

        def apply(piece: Mixture) -> Parts:
            spectrum = Spectrum(piece, *settings)
            active = model.activate(_magnitude(spectrum, model, pooling), fits)
            return FactorParts(spectrum, names, model, active, power, pooling)

        return Plan.of(self, apply)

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


class Factorise(Planner):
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

    def fit(self, mixture: Mixture) -> Plan:
        spatial, mono = "channel" in self.model.axes, mixture.waveform.shape[1] == 1
        if spatial and mono and self.warn_mono:
            warnings.warn(
                f"{type(self.model).__name__} finds no positions in a mono recording; "
                "its components are grouped by their sound alone",
                TorchsepWarning,
                stacklevel=1,
            )
        parts = self.factorised(mixture)
        plan = parts.plan()
        if self.sources is None:
            return plan
        if (ties := parts.factors.ties()) is not None and not mono:
            joined = as_sources(parts, ties.expand(len(mixture.waveform), -1, -1))
            return plan.joined(joined.groups, joined.names)
        grouped = self.grouping.fit(plan, mixture, self.sources)
        if self.refit and isinstance(self.grouping, LearnedGrouping):
            return replace(grouped, apply=partial(self._refitted, self.grouping, grouped.apply))
        return grouped

    def fit_into(self, mixture: Mixture, count: int | str, *, quickly: bool = False) -> Plan:
        """For this many sources, whatever `sources` is; see `factorised`."""
        return self.grouping.fit(self.factorised(mixture, quickly=quickly).plan(), mixture, count)

    def _refitted(self, grouping: LearnedGrouping, fixed: Split, piece: Mixture) -> Parts:
        """Templates for a whole recording fit no passage closely, so they only say who is who.

        The piece gets new components, which lean to the source that `fixed` finds in their bins.
        """
        guide = fixed(piece)
        assert isinstance(guide, JoinedParts)
        assert isinstance(guide.inner, FactorParts)
        if piece.waveform.shape[-1] < _LEAST_SECONDS * piece.sample_rate:
            return guide
        fresh = self.factorised(piece)
        own, masks = fresh.components, guide.inner.masks(guide.groups)
        sources = (masks * guide.inner.spectrum.mono[:, None, None]).mean(2)
        prior = unit_sum(claims(own.spectra, own.activations, sources.detach())).mT
        groups = grouping.follow(own, piece.sample_rate, prior).detach()
        return JoinedParts(fresh, groups, guide.names)

    def factorised(self, mixture: Mixture, *, quickly: bool = False) -> FactorParts:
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


def owned_plan(
    spectrum: Spectrum,
    model: FactorModel[Any],
    factors: Factors,
    power: float,
    owners: Sequence[str],
    stems: Sequence[str],
) -> Plan:
    """The `stems` of factors whose components are known to belong to `owners`."""
    names = tuple(f"{owner}-{owners[: i + 1].count(owner)}" for i, owner in enumerate(owners))
    parts = FactorParts(spectrum, names, model, factors.map(lambda x: x[None]), power)
    return parts.plan().owned(owners, stems, factors.H)


def _magnitude(spectrum: Spectrum, model: FactorModel[Any], pooling: Tensor | None) -> Tensor:
    magnitude = spectrum.magnitude if "channel" in model.axes else spectrum.mono
    return magnitude if pooling is None else pooling @ magnitude
