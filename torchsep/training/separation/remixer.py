"""Play a batch of `Remixes` on its device."""

import torch
from torch import Tensor, nn

from torchsep.dsp.stft import STFT
from torchsep.networks.bands import power
from torchsep.networks.stems import RATE
from torchsep.training.augment import equaliser, octaves, speed
from torchsep.training.system import Batch


class Remixer(nn.Module):
    """Speeds, pans, equalises and compresses `length` samples, at a rate lower by `stride`."""

    def __init__(self, length: int, n_fft: int = 2048, hop: int = 1024, stride: int = 1) -> None:
        super().__init__()
        self.length, self.stride = length // stride, stride
        self.stft = STFT(n_fft // stride, hop // stride)

    def waveforms(self, batch: Batch) -> Tensor:
        """``(batch, slot, 2, time)``."""
        return self.stft.inverse(self(*batch).mT, length=self.length)

    def forward(
        self,
        audio: Tensor,
        speeds: Tensor,
        holds: Tensor,
        pans: Tensor,
        equalisers: Tensor,
        tops: Tensor,
        compressors: Tensor,
        limiters: Tensor,
    ) -> Tensor:
        """Complex ``(batch, slot, 2, frame, bin)``."""
        audio = audio.unfold(-1, self.stride, self.stride).mean(-1) if self.stride > 1 else audio
        spectra = self.stft(pans @ speed(audio, speeds[..., None], self.length, antialias=False)).mT

        hertz = torch.linspace(0, RATE / 2 / self.stride, spectra.shape[-1], device=audio.device)
        colour = equaliser(equalisers, octaves(hertz, 9.6))
        colour = colour * ((tops[..., None] - hertz) / 400).clamp(0, 1)
        if self.stride > 1:  # the mean and the interpolation have dulled the top
            colour = colour / (hertz * self.stride / RATE).sinc() ** 2.5

        levels = power(spectra[..., : self.stft.n_fft * self.stride // 8]).sum((2, 4))
        gains = _compressed(levels, compressors[..., None])
        gains = gains * _compressed((levels * gains.square()).sum(1, True), limiters[..., None])
        scale = gains[..., None] * colour.repeat_interleave(2, -1)[:, :, None]
        torch.view_as_real(spectra).flatten(-2).mul_(scale[:, :, None])
        return spectra


def _compressed(levels: Tensor, amount: Tensor) -> Tensor:
    """Gains that even out the power of the frames, and keep its mean about as it was."""
    return (0.2 + 0.5 * levels / (levels.mean(-1, keepdim=True) + 1e-20)) ** -amount
