"""The base of every separator."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import chain
from typing import ClassVar

import torch
from torch import Tensor, nn

from torchsep.arrays import as_waveform, entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.errors import InputError
from torchsep.separation.conditioning import Conditioned
from torchsep.separation.parts import Mixture, Parts, Stems, WaveParts, source_names


class Separator(nn.Module, ABC):
    """Waveform in, stems out. A subclass writes `split`."""

    #: Which of the keys ``instruments``, ``checkpoint`` and ``score`` it heeds.
    takes: ClassVar[tuple[str, ...]] = ()
    #: Whether its parts depend on all of a recording, so that a long one is first sampled.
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
            return self.split(Mixture(torch.zeros(1, 2, 800, device=like.device), 16000)).names

    @abstractmethod
    def split(self, mixture: Mixture) -> Parts:
        """Split each item of the batch into parts that add up to it."""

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
        waveform = check_waveform(waveform, sample_rate)
        batch, item = waveform.shape[:-2], waveform.shape[-2:]
        truth = None if references is None else _references(references, waveform, sample_rate)
        conditioned = Conditioned.of(Mixture(waveform.reshape(-1, *item), sample_rate, truth))
        parts = self.split(conditioned.mixture)
        audio = conditioned.restored(parts.render()).reshape(*batch, -1, *item)
        return Stems(audio, parts.names, parts, conditioned.signs[:, None])


def _references(references: Tensor | Mapping[str, Tensor], like: Tensor, rate: int) -> WaveParts:
    if isinstance(references, Tensor):
        references = references[:, None] if references.ndim == 2 else references
        references = dict(
            zip(source_names(references.shape[-3]), references.unbind(-3), strict=True)
        )
    references = {name: as_waveform(own) for name, own in references.items()}
    if any(reference.shape != like.shape for reference in references.values()):
        raise InputError(f"each reference must have the waveform's shape, {tuple(like.shape)}")
    audio = torch.stack(list(references.values()), -3).to(like)
    return WaveParts(audio.reshape(-1, *audio.shape[-3:]), tuple(references), rate)
