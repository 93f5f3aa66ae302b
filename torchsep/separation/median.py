"""Separation by median filtering."""

import torch

from torchsep.dsp.hpss import hpss_masks
from torchsep.dsp.median import mirrored
from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.separator import Separator


class Median(Separator):
    """``harmonic`` and ``percussive`` parts, and a ``residual`` if the margin exceeds one.

    The default lengths are 31 frames and 31 bins of the default framing. See `torchsep.dsp.HPSS`.

    Args:
        seconds: Length of the median along time.
        hertz: Length of the median along frequency.
        power: Exponent of the masks.
        margin: How many times stronger than the other a part must be.
        framing: The STFT.
        phase: How to find the parts' phase. None keeps the mixture's, so they sum to it.
    """

    def __init__(
        self,
        *,
        seconds: float = 0.36,
        hertz: float = 667.0,
        power: float = 2.0,
        margin: float = 1.0,
        framing: Framing | None = None,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.seconds = check_number("seconds", seconds, 0, 30)
        self.hertz = check_number("hertz", hertz, 0, 20_000)
        self.power = check_number("power", power, 0.1)
        self.margin = check_number("margin", margin, 1)
        self.framing, self.phase = framing or Framing(), phase

    @property
    def takes_padding(self) -> bool:
        return self.phase is None

    def split(self, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, self.framing, self.phase)
        magnitude, frames = spectrum.magnitude, spectrum.magnitude.shape[-1]
        time_size = _odd(self.seconds * mixture.sample_rate / spectrum.stft.hop)
        if spectrum.frames:  # the median mirrors each item at its own end
            ends = torch.tensor(spectrum.frames).to(magnitude.device)[:, None]
            index = mirrored(torch.arange(frames + time_size // 2, device=ends.device), ends)
            magnitude = magnitude.mT.take_along_dim(index[:, None, :, None], 2).mT
        harmonic, percussive = hpss_masks(
            magnitude,
            time_size=time_size,
            freq_size=_odd(self.hertz * spectrum.stft.n_fft / mixture.sample_rate),
            power=self.power,
            margin=self.margin,
        )
        masks = {"harmonic": harmonic, "percussive": percussive}
        if self.margin > 1:
            masks["residual"] = 1 - harmonic - percussive
        shares = torch.stack([mask[..., :frames].mT for mask in masks.values()], 1).mT
        return MaskParts(spectrum, tuple(masks), shares)


def _odd(size: float) -> int:
    return 2 * int(size / 2) + 1
