"""Bands of a spectrogram, and what a network is told of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

FEATURES = 12


@dataclass(frozen=True)
class Bands:
    """`runs` of ``[how many bands, bins in each]``, from the lowest bin of an STFT up."""

    runs: Sequence[Sequence[int]]
    n_fft: int
    hop: int

    def features(self, spectra: Tensor) -> Tensor:
        """``(batch, frame, band, feature)``: level, stereo position, and how the phase moves.

        The phase's slopes place a partial within its bin and a stroke within its frame. Its bends
        show a pitch that glides, as a voice's does.
        """
        left, right = self.pooled(power(spectra)).unbind(1)
        middle, total = spectra.sum(1) / 2, (left + right) / 2
        sounding = total.any(-1, keepdim=True)
        scale = self.mean(total.mean(-1, keepdim=True), sounding) + 1e-24
        floored = total + 1e-5 * scale
        level = (floored / scale).log() / 8 + 0.5
        size = power(middle)
        aside = ((total - self.pooled(size)) / floored).relu().add(1e-3).sqrt()
        phase = middle * (size + 1e-5 * scale).rsqrt()
        rise = pad(phase[:, 1:] * phase[:, :-1].conj() / self.turns(size), (0, 0, 1, 1))
        slope = pad(phase[..., 1:] * phase[..., :-1].conj(), (1, 1))
        moves = (
            rise[:, 1:],
            slope[..., 1:],
            rise[:, 1:] * rise[:, :-1].conj(),
            slope[..., 1:] * slope[..., :-1].conj(),
        )
        contrast = 3 * (level - self.mean(level, sounding))
        sizes = torch.stack([2 * level, contrast, aside, (left - right) / floored / 2], -1)
        return torch.cat([sizes, *(torch.view_as_real(self.pooled(own)) for own in moves)], -1)

    def mean(self, values: Tensor, sounding: Tensor) -> Tensor:
        """Of ``(batch, frame, band)`` over the frames that are `sounding`, as against padding."""
        return normalize(sounding.to(values), 1, 1).mT @ values

    def turns(self, like: Tensor) -> Tensor:
        """How a steady tone at the centre of each bin of `like` turns from frame to frame."""
        steps = torch.arange(like.shape[-1], device=like.device) * self.hop % self.n_fft
        angles = 2 * torch.pi / self.n_fft * steps.to(like.dtype)
        return torch.complex(angles.cos(), angles.sin())

    def pooled(self, bins: Tensor) -> Tensor:
        """The mean of each band, along the last axis."""
        runs = bins.split([count * size for count, size in self.runs], -1)
        return torch.cat(
            [
                own if size == 1 else own.unflatten(-1, (count, size)).sum(-1) / size
                for own, (count, size) in zip(runs, self.runs, strict=True)
            ],
            -1,
        )

    def widths(self, like: Tensor) -> Tensor:
        """The bins in each band."""
        return torch.cat([like.new_full((count,), size) for count, size in self.runs])

    def spread(self, bands: Tensor) -> Tensor:
        """Each band's value in all its bins."""
        runs = bands.tensor_split(list(accumulate(count for count, _ in self.runs))[:-1], -1)
        return torch.cat(
            [
                own[..., None].expand(*own.shape, size).flatten(-2)
                for own, (_, size) in zip(runs, self.runs, strict=True)
            ],
            -1,
        )


def power(spectra: Tensor) -> Tensor:
    """The squared magnitude."""
    return spectra.real.square().addcmul(spectra.imag, spectra.imag)
