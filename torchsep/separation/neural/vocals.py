"""Take the voice out of a song."""

import os
from collections.abc import Sequence
from functools import partial

import torch

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import SettingError, check_number
from torchsep.networks.checkpoint import load
from torchsep.networks.vocals import VocalNetwork
from torchsep.separation.cascade import averaged
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.separator import Separator


class Vocals(Separator):
    """``vocals`` and ``accompaniment``, by the mask of a small network.

    Args:
        checkpoint: A network from ``torchsep train model=vocals``, or its file. By default, the
            shipped one.
        shifts: It listens once for each of these transpositions, in semitones, and takes the mean.
            Heard lower, a high or shouting voice is more like those that it learned from.
        stereo_filter: Turn the masks of a stereo song into a multichannel Wiener filter.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    takes, learns = ("checkpoint",), False

    def __init__(
        self,
        checkpoint: VocalNetwork | str | os.PathLike[str] | None = None,
        *,
        shifts: Sequence[float] = (0, -5),
        stereo_filter: bool = True,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(checkpoint, VocalNetwork):
            checkpoint = load(checkpoint or "vocals", VocalNetwork)
        self.network, self.stereo_filter, self.phase = checkpoint, stereo_filter, phase
        if not isinstance(shifts, list | tuple) or not shifts:
            raise SettingError(
                f"shifts must be a list of semitones, such as [0,-5], not {shifts!r}"
            )
        # A shorter window moves every partial to a lower bin.
        own = checkpoint.framing
        ratios = (2 ** (check_number("a shift", shift, -12, 12) / 12) for shift in shifts)
        self.framings = [Framing(seconds=own.seconds * r, overlap=own.overlap) for r in ratios]

    @property
    def takes_padding(self) -> bool:
        return self.phase is None

    def split(self, mixture: Mixture) -> Parts:
        return averaged([partial(self._masked, framing) for framing in self.framings], mixture)

    def _masked(self, framing: Framing, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, framing, self.phase, self.stereo_filter)
        mask, _ = self.network.hear(spectrum.values, spectrum.frames)
        masks = torch.stack([mask.mT, 1 - mask.mT], 1).mT[:, :, None]
        return MaskParts(
            spectrum, ("vocals", "accompaniment"), masks, partial(self._masked, framing)
        )
