"""Keep three faults from a separator: a DC offset, an inverted channel and a huge level."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.audio.waveforms import headroom
from torchsep.dsp.polarity import polarity
from torchsep.dsp.segments import trimmed
from torchsep.kernels.dispatch import cached
from torchsep.separation.parts import Mixture

_LEAST = 0.02  # of the signal's level; a smaller mean is the music's own


@dataclass(frozen=True)
class Conditioning:
    """The `offset` to take from each channel and then its gain, both ``(batch, channel, 1)``."""

    offset: Tensor
    gains: Tensor
    sample_rate: int

    @classmethod
    def of(cls, mixture: Mixture) -> "Conditioning":
        scale = headroom(mixture.waveform)
        x = mixture.waveform * scale
        count = x.new_tensor(mixture.lengths)[:, None, None] if mixture.lengths else x.shape[-1]
        mean, level = x.sum(-1, keepdim=True) / count, x.norm(dim=-1, keepdim=True) / count**0.5
        offset = mean * (mean.abs() > _LEAST * level)
        signs = polarity(trimmed(x - offset, mixture.lengths))
        return cls(offset / scale, signs * scale, mixture.sample_rate)

    def applied(self, mixture: Mixture) -> Mixture:
        if references := mixture.references:
            audio = references.audio
            audio = audio - audio.mean(-1, keepdim=True) * (self.offset != 0)[:, None]
            references = replace(references, audio=audio * self.gains[:, None])
        waveform = trimmed((mixture.waveform - self.offset) * self.gains, mixture.lengths)
        return replace(mixture, waveform=waveform, references=references)

    def owner(self, stems: Tensor) -> Tensor:
        """``(batch, stem)``: true for the stem with the most bass, which gets the offset back."""
        size = self.sample_rate // 100
        bass = pad(stems.detach(), (0, -stems.shape[-1] % size)).unflatten(-1, (-1, size)).mean(-1)
        most = bass.norm(dim=(2, 3)).argmax(1, keepdim=True)
        return most == torch.arange(stems.shape[1], device=stems.device)

    def restored(self, stems: Tensor, owner: Tensor | None = None) -> Tensor:
        """``(batch, stem, channel, time)`` that sum to the mixture as it was."""
        whole = stems
        if not cached(self.gains) or (self.gains != 1).any():
            whole = stems / self.gains[:, None]
        if cached(self.offset) and not self.offset.any():
            return whole
        owner = self.owner(stems) if owner is None else owner
        return whole + owner[..., None, None] * self.offset[:, None]
