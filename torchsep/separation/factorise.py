"""Separation by non-negative factorisation."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number
from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel
from torchsep.separation.masking import SpectralParts, Spectrum
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.separator import Separator


@dataclass(frozen=True)
class FactorParts(SpectralParts):
    """One part per component. Components are summed before the masks are made."""

    factors: Factors
    power: float

    def masks(self, groups: Tensor | None) -> Tensor:
        if groups is None:
            groups = torch.eye(len(self.names)).to(self.factors.H)
        return wiener_masks(self.factors.reconstruct(groups).mT, power=self.power).mT[:, :, None]


class Factorise(Separator):
    """Factorise the magnitude spectrogram and mask the mixture with each component.

    Args:
        model: Any model of `torchsep.factor`.
        power: Exponent of the Wiener masks.
        framing: The STFT.
    """

    def __init__(
        self, model: FactorModel[Any], *, power: float = 2.0, framing: Framing | None = None
    ) -> None:
        super().__init__()
        self.model = model
        self.power = check_number("power", power, 0.1)
        self.framing = framing or Framing()

    def split(self, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, self.framing)
        names = tuple(f"source_{index + 1}" for index in range(self.model.rank))
        return FactorParts(spectrum, names, self.model(spectrum.mono), self.power)
