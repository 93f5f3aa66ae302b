"""The base of every separator."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from torchsep.audio.reading import MAX_CHANNELS, RATES
from torchsep.errors import InputError, check_count
from torchsep.factor.model import readable
from torchsep.separation.parts import Mixture, Parts, Stems


class Separator(nn.Module, ABC):
    """Waveform in, stems out. A subclass writes `split`."""

    @abstractmethod
    def split(self, mixture: Mixture) -> Parts:
        """Split each item of the batch into parts that add up to it."""

    def forward(
        self, waveform: Tensor, sample_rate: int, *, references: Tensor | None = None
    ) -> Stems:
        """Separate ``(..., channel, time)``.

        `references`, ``(..., source, channel, time)``, are read by oracle methods alone.
        """
        _check(waveform)
        sample_rate = check_count("sample_rate", sample_rate, *RATES)
        batch, item = waveform.shape[:-2], waveform.shape[-2:]
        if references is not None:
            references = references.to(waveform).reshape(-1, references.shape[-3], *item)
        parts = self.split(Mixture(waveform.reshape(-1, *item), sample_rate, references))
        return Stems(parts.render().reshape(*batch, -1, *item), parts.names, parts)


def _check(waveform: Tensor) -> None:
    shape = tuple(waveform.shape)
    if waveform.dtype not in (torch.float32, torch.float64):
        raise InputError(f"the waveform must be float32 or float64, not {waveform.dtype}")
    if len(shape) < 2 or math.prod(shape) == 0:
        raise InputError(f"the waveform must be (..., channel, time) and not empty, not {shape}")
    if shape[-2] > MAX_CHANNELS:
        raise InputError(f"a waveform of shape {shape} has {shape[-2]} channels; put time last")
    if readable(waveform) and not waveform.detach().sum().isfinite():
        raise InputError("the waveform holds NaN or infinite samples")
