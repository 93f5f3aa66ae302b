"""Parts that are shares of the mixture's spectrogram."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.segments import within
from torchsep.dsp.spatial import stereo_wiener
from torchsep.dsp.stft import Framing, istft, magnitude
from torchsep.labels.notes import Notes
from torchsep.separation.parts import Components, Mixture, Parts

# Parts whose spectrograms are held together. The stereo filter needs all, so more are only masked.
_AT_ONCE = 8


class Spectrum:
    """A mixture's STFT, and the way back from masks to audio."""

    def __init__(
        self,
        mixture: Mixture,
        framing: Framing,
        phase: PhaseRetrieval | None = None,
        stereo_filter: bool = False,
    ) -> None:
        self.framing, self.phase, self.sample_rate = framing, phase, mixture.sample_rate
        self.stft, self.length = framing(mixture.sample_rate), mixture.waveform.shape[-1]
        #: Whether masks become a multichannel Wiener filter, so that one serves both channels.
        self.filters = stereo_filter and mixture.waveform.shape[1] == 2
        #: Complex, ``(batch, channel, freq, frame)``.
        self.values = self.stft.whole(mixture.waveform)
        self.waveform, self.frames = mixture.waveform, mixture.frames(framing)

    @property
    def counts(self) -> list[int]:
        """The frames of each item."""
        return self.frames or [self.values.shape[-1]] * len(self.values)

    def mask(self, like: Tensor) -> Tensor | None:
        """Which frames of `like`, ``(batch, ..., frame)``, are no padding. None if all."""
        if self.frames is None:
            return None
        return within(self.frames, like).view(len(like), *[1] * (like.ndim - 2), -1)

    @cached_property
    def magnitude(self) -> Tensor:
        """``(batch, channel, freq, frame)``."""
        return magnitude(self.values)

    @cached_property
    def mono(self) -> Tensor:
        """``(batch, freq, frame)``. Magnitudes are averaged, since waveforms might cancel."""
        each = self.magnitude
        return each[:, 0] if each.shape[1] == 1 else each.mT.mean(1).mT

    def apply(self, masks: Tensor) -> Tensor:
        """Masks ``(batch, part, channel or 1, freq, frame)`` to audio."""
        if self.filters and masks.shape[1] <= _AT_ONCE:
            return self._invert(stereo_wiener(masks[:, :, 0], self.values))
        audio = [self._masked(some) for some in masks.split(_AT_ONCE, 1)]
        return audio[0] if len(audio) == 1 else torch.cat(audio, 1)

    def share_out(self, masks: Tensor) -> Tensor:
        """`apply` for masks that sum to one. The first part is what the others leave."""
        if self.filters or self.phase or masks.shape[1] == 1:
            return self.apply(masks)
        others = self.apply(masks[:, 1:])
        return torch.cat([(self.waveform - others.sum(1))[:, None], others], 1)

    def _masked(self, masks: Tensor) -> Tensor:
        if self.phase is None:  # stretch by stretch, so that no masked spectrogram is stored
            window = self.stft.taper(self.values.real)
            return istft(self.values[:, None], window, self.stft.hop, self.length, masks)
        return self._invert(masks * self.values[:, None])

    def _invert(self, masked: Tensor) -> Tensor:
        if self.phase is None:
            return self.stft.inverse(masked, length=self.length)
        return self.phase(masked, self.stft, self.length)


@dataclass(frozen=True)
class SpectralParts(Parts):
    """Parts that are rendered by masking `spectrum`."""

    spectrum: Spectrum
    names: tuple[str, ...]

    @abstractmethod
    def masks(self, groups: Tensor | None) -> Tensor:
        """``(batch, group, channel or 1, freq, frame)``; see `Parts.render`."""

    def render(self, groups: Tensor | None = None) -> Tensor:
        return self.spectrum.apply(self.masks(groups))

    @cached_property
    def components(self) -> Components:
        shares = self.masks(None).detach() * self.spectrum.magnitude.detach()[:, None]
        return Components.of(shares, self.spectrum.framing)


@dataclass(frozen=True)
class MaskParts(SpectralParts):
    """Parts given by masks ``(batch, part, channel or 1, freq, frame)`` that sum to one."""

    shares: Tensor
    notes: Notes | None = None

    def render(self, groups: Tensor | None = None) -> Tensor:
        return self.spectrum.share_out(self.shares) if groups is None else super().render(groups)

    def masks(self, groups: Tensor | None) -> Tensor:
        if groups is None:
            return self.shares
        return torch.einsum("bgp,bpcft->bgcft", groups, self.shares)
