"""Keep two faults of a recording away from a separator: a DC offset and an inverted channel."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool1d

from torchsep.dsp.polarity import polarity
from torchsep.dsp.segments import within
from torchsep.kernels.dispatch import cached
from torchsep.separation.parts import Mixture

_LEAST = 0.02  # of the signal's level; a smaller mean is the music's own


@dataclass(frozen=True)
class Conditioned:
    """A `mixture` without its `offset`, and times its `signs`. Both are ``(batch, channel, 1)``."""

    mixture: Mixture
    offset: Tensor
    signs: Tensor

    @classmethod
    def of(cls, mixture: Mixture) -> "Conditioned":
        x, references = mixture.waveform, mixture.references
        inside = within(mixture.lengths, x)[:, None] if mixture.lengths else None
        count = x.shape[-1] if inside is None else inside.sum(-1, keepdim=True)
        mean, level = x.sum(-1, keepdim=True) / count, x.norm(dim=-1, keepdim=True) / count**0.5
        offset = mean * (mean.abs() > _LEAST * level)
        signs = polarity(x := x - (offset if inside is None else offset * inside))
        if references is not None:
            audio = references.audio
            audio = audio - audio.mean(-1, keepdim=True) * (offset != 0)[:, None]
            references = replace(references, audio=audio * signs[:, None])
        return cls(replace(mixture, waveform=x * signs, references=references), offset, signs)

    def owner(self, stems: Tensor) -> Tensor:
        """``(batch, stem)``: true for the stem with the most bass, which gets the offset back."""
        blocks = 1 + 100 * stems.shape[-1] // self.mixture.sample_rate
        bass = adaptive_avg_pool1d(stems.detach().flatten(1, 2), blocks).unflatten(
            1, stems.shape[1:3]
        )
        return bass.norm(dim=(2, 3)).argmax(1, keepdim=True) == torch.arange(
            stems.shape[1], device=stems.device
        )

    def restored(self, stems: Tensor, owner: Tensor | None = None) -> Tensor:
        """``(batch, stem, channel, time)`` that sum to the mixture as it was."""
        if not cached(self.signs) or (self.signs < 0).any():
            stems = stems * self.signs[:, None]
        if cached(self.offset) and not self.offset.any():
            return stems
        owner = self.owner(stems) if owner is None else owner
        return stems + owner[..., None, None] * self.offset[:, None]
