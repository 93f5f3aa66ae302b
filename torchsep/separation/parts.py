"""What separators take and give."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from torchsep.dsp.stft import Framing
from torchsep.errors import InputError


@dataclass(frozen=True)
class Mixture:
    """A batch of recordings.

    Attributes:
        waveform: ``(batch, channel, time)``.
        sample_rate: In hertz.
        references: The true sources, for oracles alone.
    """

    waveform: Tensor
    sample_rate: int
    references: "WaveParts | None" = None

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
        return Mixture(parts.flatten(0, 1), self.sample_rate, references)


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

    @classmethod
    def of(cls, magnitudes: Tensor, framing: Framing) -> "Components":
        """Summarise ``(batch, part, channel, freq, frame)``."""
        by_channel = magnitudes.sum(-1)
        spectra, gains = unit_sum(by_channel.sum(-2)), unit_sum(by_channel.sum(-1))
        return cls(spectra, magnitudes.sum((-3, -2)), gains, framing)


class Parts(ABC):
    """A mixture split into named parts, which become audio only when asked for."""

    names: tuple[str, ...]

    @abstractmethod
    def render(self, groups: Tensor | None = None) -> Tensor:
        """``(batch, part, channel, time)``, or a signal for each row of `groups`.

        `groups` is ``(batch, group, part)``, with a single one for each part.
        """

    @cached_property
    @abstractmethod
    def components(self) -> Components:
        """The parts in the form that groupings compare."""

    def joined(
        self, owners: Sequence[str | None], stems: Sequence[str], *, like: Tensor
    ) -> "Parts":
        """Add each part to the stem that `owners` names for it, or drop it for None.

        `like` has the batch first, and the dtype and device of the parts.
        """
        groups = like.new_tensor([[owner == stem for owner in owners] for stem in stems])
        return JoinedParts(self, groups.expand(len(like), -1, -1), tuple(stems), None in owners)

    def finest(self) -> "Parts":
        """The parts before any were joined."""
        return self


@dataclass(frozen=True)
class WaveParts(Parts):
    """Parts that are already audio, ``(batch, part, channel, time)``."""

    audio: Tensor
    names: tuple[str, ...]
    sample_rate: int
    framing: Framing = field(default_factory=Framing)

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

    def finest(self) -> Parts:
        return self.inner.finest()


@dataclass(frozen=True)
class Stems:
    """A separation: `audio` is ``(..., source, channel, time)`` and `names` names the sources."""

    audio: Tensor
    names: tuple[str, ...]
    parts: Parts = field(repr=False)

    def components(self) -> "Stems":
        """The components that the stems were joined from, each as a stem of its own."""
        finest = self.parts.finest()
        audio = finest.render()
        return Stems(audio.reshape(self.audio.shape[:-3] + audio.shape[1:]), finest.names, finest)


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
