"""The base of every separator."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import chain
from typing import ClassVar

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.pipeline import Pipeline
from torchsep.separation.plan import Plan
from torchsep.separation.stems import Stems, separated


class Separator(nn.Module, ABC):
    """Waveform in, stems out. A subclass writes `split`."""

    #: Which of the keys ``instruments``, ``checkpoint`` and ``score`` it heeds.
    takes: ClassVar[tuple[str, ...]] = ()
    #: Whether `fit` listens to the recording. If not, `stem_names` must know the names.
    learns = True

    @property
    def takes_padding(self) -> bool:
        """Whether `split` heeds `Mixture.lengths`, so that unequal clips can share a batch."""
        return False

    @property
    def needs_references(self) -> bool:
        """Whether any module in it is an oracle, which it declares with ``oracle = True``."""
        return any(getattr(module, "oracle", False) for module in self.modules())

    def stem_names(self) -> tuple[str, ...] | None:
        """The names of its parts, or None if they depend on the recording.

        By default it finds out on a moment of silence.
        """
        if self.needs_references:
            return None
        like = next(chain(self.parameters(), self.buffers()), torch.empty(0))
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            return self.fit(Mixture(torch.zeros(1, 2, 800, device=like.device), 16000)).names

    @abstractmethod
    def split(self, mixture: Mixture) -> Parts:
        """Split each item of the batch into parts that add up to it."""

    def fit(self, mixture: Mixture) -> Plan:
        """The plan for `mixture`, or for the long recording that it holds excerpts of."""
        parts = self.split(mixture)
        return Plan.of(parts, (isinstance(parts, WaveParts) and parts.split) or self.split)

    @entrance("waveform", "references")
    def forward(
        self,
        waveform: Tensor,
        sample_rate: int,
        *,
        references: Tensor | Mapping[str, Tensor] | None = None,
    ) -> Stems:
        """Separate ``(..., channel, time)``.

        `references` are read by oracle methods alone. They are ``(..., source, channel, time)``,
        or waveforms by name.
        """
        return separated(Pipeline(self), waveform, sample_rate, references)


class Planner(Separator):
    """A separator whose parts depend on all of a recording. A subclass writes `fit`."""

    @abstractmethod
    def fit(self, mixture: Mixture) -> Plan: ...

    def split(self, mixture: Mixture) -> Parts:
        return self.fit(mixture).parts(mixture)
