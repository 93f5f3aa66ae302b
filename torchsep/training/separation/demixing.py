"""Score what a network makes of remixes."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.dsp.resample import resample
from torchsep.networks.bands import power
from torchsep.networks.hosts import OwnSeparator
from torchsep.networks.low_band import BINS, HEARD
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.training.separation.remixer import Remixer
from torchsep.training.system import Batch, System

_SILENCE = 0.003  # an error below this share of the mixture's energy hardly counts


class _Separating(System):
    """Validates on the waveforms of songs as they were mixed."""

    def validation_step(self, batch: Batch) -> Tensor:
        truth, holds = self.heard(batch[0]), batch[2]
        error = _by_slot(self.network(truth.sum(1)), holds) - truth
        alone = holds.sum(-1) == 1
        self.tally(alone * truth.square().sum((2, 3)), alone * error.square().sum((2, 3)))
        return super().validation_step(batch)

    def heard(self, slots: Tensor) -> Tensor:
        """Stereo at 44.1 kHz, as the network takes it."""
        return slots


class OwnDemixing(_Separating):
    """Scores the waveforms that a user's network makes of remixes."""

    network: OwnSeparator

    def __init__(
        self, network: OwnSeparator, optimizer: Any, length: int, emphasis: Sequence[float]
    ) -> None:
        super().__init__(network, optimizer)
        self.stems, self.remixer = network.stems, Remixer(length)
        self.emphasis = [own / fmean(emphasis) for own in emphasis]

    def heard(self, slots: Tensor) -> Tensor:
        slots = slots if self.network.channels == 2 else slots.mean(2, keepdim=True)
        with torch.autocast(slots.device.type, enabled=False):
            return resample(pad(slots, (0, 64)), RATE, self.network.sample_rate)[
                ..., : self.network.length
            ]

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        with torch.autocast(batch[0].device.type, enabled=False):
            truth = self.heard(self.remixer.waveforms(batch))
        errors = (_by_slot(self.network(truth.sum(1)), batch[2]) - truth).square().sum((2, 3))
        own = truth.square().sum((2, 3))
        floor = _SILENCE * own.sum(1, keepdim=True) + 1e-12
        snr = 10 * ((own + floor) / (errors + floor)).log10()
        return {"loss": -(snr * snr.new_tensor(self.emphasis)).mean(), "SNR": snr.mean()}


def _by_slot(stems: Tensor, holds: Tensor) -> Tensor:
    """The sum of the stems that each slot holds."""
    with torch.autocast(holds.device.type, enabled=False):
        return (holds @ stems.flatten(2).to(holds.dtype)).view_as(stems)


class Demixing(_Separating):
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
        self.stems = network.stems
        n_fft, hop, self.only = network.stft.n_fft, network.stft.hop, only
        self.register_buffer("emphasis", torch.tensor(emphasis) / fmean(emphasis), False)
        # The low network hears so few bins that a lower sample rate does for it.
        fits = [n for n in (2, 4) if n_fft >= 3 * HEARD * n and n_fft % n == hop % n == 0]
        self.remixer = Remixer(length, n_fft, hop, max(fits) if only == "lows" and fits else 1)
        network.requires_grad_(only != "lows")
        if network.low:
            network.low.requires_grad_(only != "masks")

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        holds, found = batch[2], {}
        with torch.autocast(holds.device.type, enabled=False):
            stems = self.remixer(*batch)[..., :-1]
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
        masks = _by_slot(masks, holds)
        errors = (masks * (masks * total - 2 * cross) + own).relu()
        floor = _SILENCE * total.sum((2, 3)) + 1e-12
        snr = 10 * ((own.sum((2, 3)) + floor) / (errors.sum((2, 3)) + floor)).log10()
        # Energy alone would neglect the quiet bins, which hold consonants and cymbals.
        weights = (total + floor[..., None, None] / total[0].numel()).pow(-0.7)
        quiet = (errors * weights).sum((2, 3)) / (total * weights).sum((2, 3)).clamp_min(1e-12)
        return {"loss": (self.emphasis * (30 * quiet - snr)).mean(), "SNR": snr.mean()}


def _low_band_scored(network: StemNetwork, stems: Tensor, whole: Tensor, holds: Tensor) -> Tensor:
    """The stems' mean SNR, if their error above the lowest bins is the usual one."""
    found = _by_slot(torch.view_as_real(network.low_band(whole[:, 0])), holds)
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
