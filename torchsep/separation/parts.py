"""What separators take and give."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.dsp.segments import scaled, trimmed
from torchsep.dsp.stft import Framing
from torchsep.errors import InputError
from torchsep.features import harmonics
from torchsep.labels.notes import Notes

#: The stem of all that no other holds.
REST = "rest"
NOT_FINITE = "the method gave NaN or infinite stems; check its checkpoint and its settings"


@dataclass(frozen=True)
class Mixture:
    """A batch of recordings.

    Attributes:
        waveform: ``(batch, channel, time)``.
        sample_rate: In hertz.
        references: The true sources, for oracles alone.
        lengths: Each item's own length, if some are padded with zeros.
        excerpts: How many equal stretches of a longer recording it was spliced from.
        alignment: The score of each item, if it is known when its notes are played.
        start: For a piece of a long recording, its first sample there.
        continues: Whether another piece follows.
    """

    waveform: Tensor
    sample_rate: int
    references: "WaveParts | None" = None
    lengths: tuple[int, ...] | None = None
    excerpts: int = 1
    alignment: Alignment | None = None
    start: int = 0
    continues: bool = False

    @property
    def sizes(self) -> tuple[int, ...]:
        """Each item's own length."""
        return self.lengths or (self.waveform.shape[-1],) * len(self.waveform)

    @cached_property
    def narrowband(self) -> "Mixture":
        """In mono, at the rate of the networks that listen for routes and notes."""
        mono = harmonics.heard(self.waveform.detach(), self.sample_rate, lengths=self.lengths)
        lengths = scaled(self.lengths, self.sample_rate, harmonics.RATE)
        return Mixture(mono[:, None], harmonics.RATE, lengths=tuple(lengths) if lengths else None)

    def some(self, items: Sequence[int]) -> "Mixture":
        """These items, in rising order, as a batch."""
        if len(items) == len(self.waveform):
            return self
        truth = self.references
        return replace(
            self,
            waveform=self.waveform[items],
            references=truth and replace(truth, audio=truth.audio[items]),
            lengths=self.lengths and tuple(self.lengths[item] for item in items),
        )

    def frames(self, framing: Framing) -> list[int] | None:
        """How many frames touch each item, if some are padded."""
        stft = framing(self.sample_rate)
        return (
            [1 + (n + stft.n_fft // 2) // stft.hop for n in self.lengths] if self.lengths else None
        )

    def truth(self, asker: str) -> "WaveParts":
        """The references, or an error that says `asker` needs them."""
        if self.references is None:
            raise InputError(
                f"{asker} needs references; give a folder with mixture.wav and a file per source"
            )
        return self.references

    def branch(self, parts: Tensor) -> "Mixture":
        """Each of ``(batch, part, channel, time)`` as a mixture of its own."""
        references = self.references
        if references is not None:
            references = replace(
                references, audio=references.audio.repeat_interleave(parts.shape[1], 0)
            )
        lengths = self.lengths and tuple(n for n in self.lengths for _ in range(parts.shape[1]))
        waveform = trimmed(parts, self.lengths).flatten(0, 1)
        return replace(self, waveform=waveform, references=references, lengths=lengths)


@dataclass(frozen=True)
class Components:
    """Each part as a grouping sees it: one spectrum, one envelope and one gain per channel.

    Attributes:
        spectra: ``(batch, part, freq)`` from 0 Hz to half the sample rate. Each sums to one.
        activations: ``(batch, part, frame)``. They carry the level.
        gains: ``(batch, part, channel)``. Each sums to one.
        framing: The STFT that the bins and frames belong to.
    """

    spectra: Tensor
    activations: Tensor
    gains: Tensor
    framing: Framing

    @property
    def shares(self) -> Tensor:
        """``(batch, part)``: how loud each part is among the others. They sum to one."""
        levels = unit_sum(self.activations.flatten(1)).view_as(self.activations)
        return unit_sum(self.spectra.norm(dim=-1) * levels.norm(dim=-1))

    def item(self, index: int, frames: int) -> "Components":
        """One item as a batch of its own, without its padding."""
        own = slice(index, index + 1)
        return Components(
            self.spectra[own], self.activations[own, :, :frames], self.gains[own], self.framing
        )

    @classmethod
    def of(cls, magnitudes: Tensor, framing: Framing) -> "Components":
        """Summarise ``(batch, part, channel, freq, frame)``."""
        by_channel = magnitudes.sum(-1)
        spectra, gains = unit_sum(by_channel.sum(-2)), unit_sum(by_channel.sum(-1))
        return cls(spectra, magnitudes.sum((-3, -2)), gains, framing)


class Parts(ABC):
    """A mixture split into named parts, which become audio only when asked for."""

    names: tuple[str, ...]
    #: Those that the first item was split by, if it was. Their `part` is their stem.
    notes: Notes | None = None

    @abstractmethod
    def render(self, groups: Tensor | None = None) -> Tensor:
        """``(batch, part, channel, time)``, or a signal for each row of `groups`.

        `groups` is ``(batch, group, part)``, and each part's shares sum to one.
        """

    @cached_property
    @abstractmethod
    def components(self) -> Components:
        """The parts in the form that groupings compare."""


@dataclass(frozen=True)
class WaveParts(Parts):
    """Parts that are already audio, ``(batch, part, channel, time)``.

    `split` gives the same parts of other audio, by anything that was learned from this.
    """

    audio: Tensor
    names: tuple[str, ...]
    sample_rate: int
    framing: Framing = field(default_factory=Framing)
    split: Callable[[Mixture], Parts] | None = None
    notes: Notes | None = None

    def render(self, groups: Tensor | None = None) -> Tensor:
        return self.audio if groups is None else torch.einsum("bgp,bpct->bgct", groups, self.audio)

    @cached_property
    def components(self) -> Components:
        magnitudes = self.framing(self.sample_rate).magnitude(self.audio.detach())
        return Components.of(magnitudes, self.framing)


@dataclass(frozen=True)
class JoinedParts(Parts):
    """Sums of other parts. `groups` is ``(batch, group, part)``; it leaves some out if `drops`."""

    inner: Parts
    groups: Tensor
    names: tuple[str, ...]
    drops: bool = False

    def render(self, groups: Tensor | None = None) -> Tensor:
        groups = self.groups if groups is None else groups @ self.groups
        if not self.drops:
            return self.inner.render(groups)
        # What is dropped still needs a mask, or the others would share it out.
        return self.inner.render(torch.cat([groups, 1 - groups.sum(1, keepdim=True)], 1))[:, :-1]

    @cached_property
    def components(self) -> Components:
        inner = self.inner.components
        weights = self.groups * inner.activations.sum(-1)[:, None]
        spectra, gains = unit_sum(weights @ inner.spectra), unit_sum(weights @ inner.gains)
        return Components(spectra, self.groups @ inner.activations, gains, inner.framing)


def unit_sum(x: Tensor) -> Tensor:
    """Scale the last axis to sum to one. Zeros stay zeros."""
    total = x.sum(-1, keepdim=True)
    return x / total.where(total > 0, 1)


def claims(spectra: Tensor, activations: Tensor, magnitudes: Tensor) -> Tensor:
    """``(batch, part, n)``: what each part's ratio mask takes of ``(batch, n, freq, frame)``."""
    spectra = unit_sum(spectra)
    model = (activations.mT @ spectra).mT[:, None]
    ratios = magnitudes / model.where(model > 0, torch.inf)
    return (spectra[:, None] @ ratios * activations[:, None]).sum(-1).mT


def source_names(count: int) -> tuple[str, ...]:
    """The names of stems whose instruments are unknown."""
    return tuple(f"source_{index + 1}" for index in range(count))
