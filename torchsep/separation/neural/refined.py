"""Blind stems, corrected and named by a trained network."""

import copy
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.errors import TorchsepWarning
from torchsep.networks.checkpoint import Model, load
from torchsep.networks.instruments import InstrumentModel
from torchsep.networks.refiner import Refiner
from torchsep.networks.stems import StemNetwork
from torchsep.networks.vocals import VocalNetwork
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.neural.informed import Neural, Supervised
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.neural.vocals import Vocals
from torchsep.separation.parts import Mixture, Parts, unit_sum
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Planner, Separator


class Refined(Planner):
    """The stems of `blind`, with the masks of a `Refiner`.

    Args:
        blind: Makes as many stems as there are instruments.
        network: What corrects and names them.
        instruments: Which are playing. Without them the stems keep their names.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    def __init__(
        self,
        blind: Separator,
        network: Refiner,
        *,
        instruments: Sequence[str] | str | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.blind, self.network, self.phase = blind, network, phase
        self.instruments = None if instruments is None else network.indices(instruments)
        if self.instruments is not None and len(self.instruments) == 1:
            message = "one instrument gets the whole recording; list all that play in instruments"
            warnings.warn(message, TorchsepWarning, stacklevel=1)

    def fit(self, mixture: Mixture) -> Plan:
        blind = self.blind.fit(mixture)
        pooled, names, order = self._pooled(blind.parts(mixture), mixture), blind.names, None
        if self.instruments is not None:
            order = self._match(pooled[1])  # which blind stem each instrument is
            names = tuple(self.network.instruments[index] for index in self.instruments)

        def refined(spectrum: Spectrum, stems: Tensor, pooling: Tensor) -> Parts:
            heard, _ = self.network.pool(spectrum.mono[:, None], spectrum.sample_rate)
            stems = stems if order is None else stems.take_along_dim(order[..., None, None], 1)
            masks = self.network.masks(stems, heard).to(pooling) @ unit_sum(pooling.mT).mT
            return MaskParts(spectrum, names, masks.mT[:, :, None])

        plan = blind.then(lambda parts, piece: refined(*self._pooled(parts, piece)), names)
        return replace(Plan.of(refined(*pooled), plan.apply), named=order is not None)

    def _pooled(self, blind: Parts, mixture: Mixture) -> tuple[Spectrum, Tensor, Tensor]:
        """The mixture's spectrum, the blind stems on the network's bands, and those bands."""
        spectrum = Spectrum(mixture, self.network.framing, self.phase, stereo_filter=True)
        stems = spectrum.stft.magnitude(blind.render()).mean(2)
        return spectrum, *self.network.pool(stems, mixture.sample_rate)

    @torch.no_grad()
    def _match(self, stems: Tensor) -> Tensor:
        """The likeliest way to give each instrument one stem."""
        from scipy.optimize import linear_sum_assignment

        logits = self.network.name(self.network.describe(stems))[..., self.instruments]
        best = [linear_sum_assignment(own.T, maximize=True)[1].tolist() for own in logits.cpu()]
        return torch.tensor(best).to(stems.device)


def trained(
    blind: Separator,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    sources: int = 2,
    **settings: Any,
) -> Separator:
    """The separator for whichever kind of model `checkpoint` holds. Only a refiner uses `blind`."""
    stored = load(checkpoint, Model) if checkpoint else None
    if isinstance(stored, VocalNetwork):
        return Vocals(stored, phase=settings.get("phase"))
    if isinstance(stored, StemNetwork):
        return Multistem(stored)
    network = load(checkpoint or "percussion_refiner", InstrumentModel)
    if isinstance(network, Refiner):
        if isinstance(blind, Factorise):  # refiners learn from fits that start at random
            blind = copy.copy(blind)
            blind.coarse = False
        return Refined(blind, network, **settings)
    kind: Any = next(kind for kind in (Supervised, Neural) if isinstance(network, kind.kind))
    separator: Separator = kind(network, sources=sources, **settings)
    return separator
