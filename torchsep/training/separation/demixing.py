"""Remix stems on the device, and score what the `StemNetwork` makes of the mix."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from torchsep.dsp.stft import STFT
from torchsep.networks.bands import power
from torchsep.networks.low_band import BINS, HEARD
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.training.augment import equaliser, octaves, speed
from torchsep.training.system import Batch, System

_SILENCE = 0.003  # an error below this share of the mixture's energy hardly counts


class Demixing(System):
    """Remixes a batch of `Remixes` on its device, and scores the masks of each slot.

    Args:
        only: ``masks`` or ``lows``, to leave the other network as it is.
        emphasis: How much each stem's mask counts. By default, all count alike.
    """

    network: StemNetwork
    emphasis: Tensor

    def __init__(
        self,
        network: StemNetwork,
        optimizer: Any,
        length: int,
        *,
        only: str | None = None,
        emphasis: Sequence[float] = (1.0,),
    ) -> None:
        super().__init__(network, optimizer)
        n_fft, hop, self.only = network.stft.n_fft, network.stft.hop, only
        self.register_buffer("emphasis", torch.tensor(emphasis) / fmean(emphasis), False)
        # The low network hears so few bins that a lower sample rate does for it.
        fits = [n for n in (2, 4) if n_fft >= 3 * HEARD * n and n_fft % n == hop % n == 0]
        self.stride = max(fits) if only == "lows" and fits else 1
        self.length, self.stft = (
            length // self.stride,
            STFT(n_fft // self.stride, hop // self.stride),
        )
        network.requires_grad_(only != "lows")
        if network.low:
            network.low.requires_grad_(only != "masks")

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        holds, found = batch[2], {}
        with torch.autocast(holds.device.type, enabled=False):
            stems = self.remixed(*batch[:2], *batch[3:])
            whole = stems.sum(1, keepdim=True)
        if self.only != "lows":
            found = self._masks_scored(stems, whole, holds)
        if self.network.low and self.only != "masks":
            snr = _low_band_scored(self.network, stems, whole, holds)
            found |= {"loss": found.get("loss", 0) - snr, "low SNR": snr}
        return found

    def _masks_scored(self, stems: Tensor, whole: Tensor, holds: Tensor) -> dict[str, Tensor]:
        bands, masks = self.network.bands, self.network.masks(whole[:, 0])
        with torch.autocast(holds.device.type, enabled=False):
            # The error of a mask m is m²·|x|² − 2m·Re(x s*) + |s|², which can be summed by band.
            total, cross, own = (
                bands.pooled(_inner(a, b)) * bands.widths(holds)
                for a, b in ((whole, whole), (whole, stems), (stems, stems))
            )
            masks = (holds @ masks.flatten(2)).view_as(masks)
        errors = (masks * (masks * total - 2 * cross) + own).relu()
        floor = _SILENCE * total.sum((2, 3)) + 1e-12
        snr = 10 * ((own.sum((2, 3)) + floor) / (errors.sum((2, 3)) + floor)).log10()
        # Energy alone would neglect the quiet bins, which hold consonants and cymbals.
        weights = (total + floor[..., None, None] / total[0].numel()).pow(-0.7)
        quiet = (errors * weights).sum((2, 3)) / (total * weights).sum((2, 3)).clamp_min(1e-12)
        return {"loss": (self.emphasis * (30 * quiet - snr)).mean(), "SNR": snr.mean()}

    def remixed(
        self,
        audio: Tensor,
        speeds: Tensor,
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

        levels = power(spectra[..., : self.network.stft.n_fft // 8]).sum((2, 4))
        gains = _compressed(levels, compressors[..., None])
        gains = gains * _compressed((levels * gains.square()).sum(1, True), limiters[..., None])
        scale = gains[..., None] * colour.repeat_interleave(2, -1)[:, :, None]
        torch.view_as_real(spectra).flatten(-2).mul_(scale[:, :, None])
        return spectra[..., :-1]


def _low_band_scored(network: StemNetwork, stems: Tensor, whole: Tensor, holds: Tensor) -> Tensor:
    """The stems' mean SNR, if their error above the lowest bins is the usual one."""
    found = torch.view_as_real(network.low_band(whole[:, 0]))
    with torch.autocast(holds.device.type, enabled=False):
        found = (holds @ found.flatten(2)).view_as(found)
    errors = (found - torch.view_as_real(stems[..., :BINS])).square().sum((2, 3, 4, 5))
    energies = power(stems).sum((2, 3))
    own, above = energies.sum(-1), energies[..., BINS:].sum(-1)
    floor = _SILENCE * own.sum(1, keepdim=True) + 1e-12
    return 10 * ((own + floor) / (errors + 0.3 * above + floor)).log10().mean()


def _inner(a: Tensor, b: Tensor) -> Tensor:
    """Re(a b*), summed over the two channels."""
    a, b = (torch.view_as_real(own).flatten(-2) for own in (a, b))
    products = (a[:, :, 0] * b[:, :, 0]).addcmul_(a[:, :, 1], b[:, :, 1])
    return products[..., ::2] + products[..., 1::2]


def _compressed(levels: Tensor, amount: Tensor) -> Tensor:
    """Gains that even out the power of the frames, and keep its mean about as it was."""
    return (0.2 + 0.5 * levels / (levels.mean(-1, keepdim=True) + 1e-20)) ** -amount
