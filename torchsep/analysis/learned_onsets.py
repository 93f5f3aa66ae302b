"""Onsets by a network, which also hears soft attacks and slurs."""

import math
import os
from typing import Any

import torch
from torch import Tensor

from torchsep.analysis.onsets import LogFlux
from torchsep.arrays import as_waveform
from torchsep.dsp.moving import moving_maximum
from torchsep.errors import check_number
from torchsep.features.harmonics import compressed, heard
from torchsep.features.spectra import Representation, Spectra
from torchsep.networks.checkpoint import load
from torchsep.networks.layers import in_stretches
from torchsep.networks.onsets import HOP, RATE, OnsetNetwork, mel_levels


class LearnedOnsets(LogFlux):
    """The network's odds of an onset, times a power of the flux over its threshold.

    Args:
        checkpoint: A network from ``torchsep train model=onsets``, or its file.
        threshold: The chance, from 0 to 1, that an onset must reach.
        flux: That power. 0 is the network alone.
        representation, **settings: Those of `LogFlux`.
    """

    def __init__(
        self,
        representation: Representation | None = None,
        *,
        checkpoint: OnsetNetwork | str | os.PathLike[str] = "onsets",
        threshold: float = 0.45,
        flux: float = 1.0,
        **settings: Any,
    ) -> None:
        super().__init__(representation, **settings)
        self.network = (
            checkpoint if isinstance(checkpoint, OnsetNetwork) else load(checkpoint, OnsetNetwork)
        )
        self.threshold = check_number("threshold", threshold, 0, 1)
        self.flux = check_number("flux", flux, 0, 10)

    def detection(self, spectra: Spectra, waveform: Tensor, rate: int) -> tuple[Tensor, Tensor]:
        strength, threshold = self.curves(spectra)
        x = heard(as_waveform(waveform), rate, RATE).reshape(math.prod(strength.shape[:-1]), -1)
        levels = compressed(mel_levels(x), RATE / HOP).to(self.network.decide.weight.dtype)
        logits = in_stretches(self.network, levels, self.network.reach).to(strength)
        logits = moving_maximum(logits, int(spectra.hop * RATE / HOP / 2))
        frames = (
            torch.arange(strength.shape[-1], device=x.device).double() * spectra.hop * RATE / HOP
        )
        logits = logits[:, frames.round().long().clamp_max(logits.shape[-1] - 1)].view(
            strength.shape
        )
        rise = moving_maximum(strength / (threshold + 1e-9), 1)
        chance = (logits + self.flux * (rise + 1e-9).log()).sigmoid()
        return chance, torch.full_like(chance, self.threshold)
