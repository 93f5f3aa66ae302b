"""Onsets by a network, which also hears soft attacks and slurs."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsep.analysis.onsets import LogFlux
from torchsep.arrays import as_waveform
from torchsep.dsp.moving import moving_maximum
from torchsep.dsp.segments import frame_counts, scaled, trimmed, within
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

    def detection(
        self, spectra: Spectra, waveform: Tensor, rate: int, lengths: Sequence[int] | None
    ) -> tuple[Tensor, Tensor]:
        strength, threshold = self.curves(spectra)
        x = heard(as_waveform(waveform), rate, RATE, lengths)
        x, counts = x.reshape(-1, x.shape[-1]), frame_counts(scaled(lengths, rate, RATE), HOP)
        levels = trimmed(mel_levels(x).movedim(1, -1), counts).movedim(-1, 1)
        levels = compressed(levels, RATE / HOP).to(self.network.decide.weight.dtype)
        logits = in_stretches(self.network, levels, self.network.reach, counts).to(strength)
        logits = logits.where(within(counts, logits), -torch.inf) if counts else logits
        logits = moving_maximum(logits, int(spectra.hop * RATE / HOP / 2))
        frames = (np.arange(strength.shape[-1]) * spectra.hop * RATE / HOP).round().astype(int)
        last = np.array(counts or [logits.shape[-1]])[:, None] - 1
        index = torch.tensor(np.minimum(frames, last).tolist()).to(x.device)
        logits = logits.take_along_dim(index, 1).view(strength.shape)
        rise = moving_maximum(strength / (threshold + 1e-9), 1)
        chance = (logits + self.flux * (rise + 1e-9).log()).sigmoid()
        return chance, torch.full_like(chance, self.threshold)
