"""Baselines that know the true sources. They bound what a blind method can reach."""

import torch
from torch import Tensor

from torchsep.dsp.masks import wiener_masks
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number
from torchsep.separation.factorisation.grouping import Grouping
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import JoinedParts, Mixture, Parts, WaveParts, claims
from torchsep.separation.separator import Separator


class Unseparated(Separator):
    """An equal share of the mixture for each source: the score of doing nothing."""

    oracle = True

    def split(self, mixture: Mixture) -> Parts:
        truth = mixture.truth("method=mixture")
        share = mixture.waveform[:, None] / len(truth.names)
        return WaveParts(share.expand_as(truth.audio), truth.names, mixture.sample_rate)


class IdealMask(Separator):
    """Wiener masks made from the true sources' magnitudes."""

    oracle = True

    def __init__(
        self,
        *,
        power: float = 2.0,
        framing: Framing | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.power = check_number("power", power, 0.1)
        self.framing, self.phase = framing or Framing(), phase

    def split(self, mixture: Mixture) -> Parts:
        truth = mixture.truth("method=ideal_mask")
        spectrum = Spectrum(mixture, self.framing, self.phase)
        masks = wiener_masks(spectrum.stft.magnitude(truth.audio).mT, power=self.power, dim=1).mT
        return MaskParts(spectrum, truth.names, masks)


class OracleGrouping(Grouping):
    """Gives each component to the true source that owns most of the energy under its mask.

    There is a stem for each true source, whatever `sources` says.
    """

    oracle = True

    def assign(self, parts: Parts, mixture: Mixture, sources: int | None) -> Tensor:
        ownership = self.ownership(parts, mixture)
        index = torch.arange(ownership.shape[-1], device=ownership.device)
        return (ownership.argmax(-1)[:, None] == index[:, None]).to(ownership.dtype)

    def ownership(self, parts: Parts, mixture: Mixture) -> Tensor:
        """``(batch, part, source)``: the energy of each source that each part's mask passes."""
        components, truth = parts.components, mixture.truth("grouping=oracle")
        power = components.framing(mixture.sample_rate).magnitude(truth.audio).square().sum(2)
        return claims(components.spectra, components.activations, power)

    def forward(self, parts: Parts, mixture: Mixture, sources: int | str) -> JoinedParts:
        names = mixture.truth("grouping=oracle").names
        with torch.no_grad():
            return JoinedParts(parts, self.assign(parts, mixture, len(names)), names)
