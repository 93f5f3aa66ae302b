"""Separators that were trained on the instruments they are asked for."""

import os
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.errors import check_count, check_number
from torchsep.factor.factors import Factors
from torchsep.factor.nmf import NMF
from torchsep.networks.checkpoint import load
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.instruments import InstrumentModel
from torchsep.networks.masker import Masker
from torchsep.separation.factorisation.factorise import owned_plan
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, Parts, source_names, unit_sum
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Planner

N = TypeVar("N", bound=InstrumentModel)


class Informed(Planner, Generic[N]):
    """A stem for each of `instruments`, by a model that ``torchsep train`` made.

    Args:
        checkpoint: The model or its file. By default, the shipped one for Brazilian percussion.
        instruments: Which are playing. Without them, the `sources` strongest are picked and
            numbered, unless the model knows just that many.
        sources: See `instruments`.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    kind: type[N]

    def __init__(
        self,
        checkpoint: N | str | os.PathLike[str] | None = None,
        *,
        instruments: Sequence[str] | None = None,
        sources: int = 2,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        if isinstance(checkpoint, InstrumentModel):
            self.network: N = checkpoint
        else:
            self.network = load(checkpoint or f"percussion_{self.kind.kind}", self.kind)
        known, self.phase = self.network.instruments, phase
        if instruments is None and sources != len(known):
            self.instruments = None
            self.names = source_names(check_count("sources", sources, 1, len(known)))
        else:
            self.instruments = self.network.indices(known if instruments is None else instruments)
            self.names = tuple(known[index] for index in self.instruments)

    @abstractmethod
    def energies(self, spectrum: Spectrum) -> Tensor:
        """``(batch, instrument)``: how much each explains when all are allowed to."""

    @abstractmethod
    def extract(self, spectrum: Spectrum, instruments: Tensor) -> Plan:
        """The plan for the instruments with these indices, ``(batch, source)``."""

    def fit(self, mixture: Mixture) -> Plan:
        spectrum = self._spectrum(mixture)
        if self.instruments is None:
            with torch.no_grad():
                chosen = self.energies(spectrum).topk(len(self.names)).indices
        else:
            chosen = torch.tensor(self.instruments).to(mixture.waveform.device)
        plan = self.extract(spectrum, chosen.expand(len(mixture.waveform), -1))
        return replace(plan, named=self.instruments is not None)

    def _spectrum(self, mixture: Mixture) -> Spectrum:
        return Spectrum(mixture, self.network.framing, self.phase, stereo_filter=True)


class Supervised(Informed[Dictionary]):
    """NMF with the fixed templates of a dictionary.

    Args:
        free: Further components for whatever else is playing, which make a stem called ``rest``.
        adapt: Iterations at the end in which the templates too adapt to the recording.
        iterations: Iterations with the templates fixed.
        orthogonality: Weight of the penalty that keeps free templates unlike the fixed ones.
        power: Exponent of the Wiener masks.
        seed: Seed of the random start.
        checkpoint, **settings: See `Informed`.
    """

    kind = Dictionary

    def __init__(
        self,
        checkpoint: Dictionary | str | os.PathLike[str] | None = None,
        *,
        free: int = 0,
        adapt: int = 0,
        iterations: int = 30,
        orthogonality: float = 1.0,
        power: float = 2.0,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        super().__init__(checkpoint, **settings)
        self.free, self.adapt = check_count("free", free, 0), check_count("adapt", adapt, 0)
        self.power = check_number("power", power, 0.1)
        self.model = NMF(1, self.network.beta, iterations, seed=seed, orthogonality=orthogonality)

    def energies(self, spectrum: Spectrum) -> Tensor:
        factors = self._fit(spectrum, self.network(spectrum.sample_rate), 0)
        energy = factors.W.square().sum(-2) * factors.H.square().sum(-1)
        return energy.unflatten(-1, (-1, self.network.rank)).sum(-1)

    def extract(self, spectrum: Spectrum, instruments: Tensor) -> Plan:
        templates = self.network(spectrum.sample_rate).to(spectrum.mono)
        factors = self._fit(spectrum, templates[instruments], self.free)
        if self.adapt:
            adapting = NMF(factors.W.shape[-1], self.network.beta, self.adapt)
            factors = adapting(spectrum.mono, W=factors.W, H=factors.H)
        owners = [name for name in self.names for _ in range(self.network.rank)]
        owners += ["rest"] * self.free
        return owned_plan(
            spectrum, self.model, factors, self.power, owners, list(dict.fromkeys(owners))
        )

    def _fit(self, spectrum: Spectrum, templates: Tensor, free: int) -> Factors:
        W = templates.transpose(-3, -2).flatten(-2)
        factors: Factors = self.model.with_rank(W.shape[-1] + free)(
            spectrum.mono, W=W, fixed=W.shape[-1]
        )
        return factors


class Neural(Informed[Masker]):
    """Masks from a recurrent network; see `Informed`."""

    kind = Masker

    def energies(self, spectrum: Spectrum) -> Tensor:
        power, _ = self.network.pool(spectrum.mono, spectrum.sample_rate)
        everyone = self.network.everyone(len(power))
        heard = self.network(power, 0 * self.network.playing(everyone))
        return (self.network.logits(heard, everyone).softmax(1) * power[:, None] ** 0.5).sum((2, 3))

    def extract(self, spectrum: Spectrum, instruments: Tensor) -> Plan:
        parts = self._masked(spectrum, instruments)
        return Plan.of(parts, lambda piece: self._masked(self._spectrum(piece), instruments))

    def _masked(self, spectrum: Spectrum, instruments: Tensor) -> Parts:
        power, pooling = self.network.pool(spectrum.mono, spectrum.sample_rate)
        heard = self.network(power, self.network.playing(instruments))
        masks = (
            self.network.logits(heard, instruments).softmax(1).to(pooling) @ unit_sum(pooling.mT).mT
        )
        return MaskParts(spectrum, self.names, masks.mT[:, :, None])
