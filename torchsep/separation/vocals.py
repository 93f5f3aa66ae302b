"""Take the voice out of a song."""

import os

import torch

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.networks.checkpoint import load
from torchsep.networks.vocals import VocalNetwork
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.separator import Separator


class Vocals(Separator):
    """``vocals`` and ``accompaniment``, by the mask of a small network.

    Args:
        checkpoint: A network from ``torchsep train model=vocals``, or its file. By default, the
            shipped one.
        stereo_filter: Turn the masks of a stereo song into a multichannel Wiener filter.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    takes, learns = ("checkpoint",), False

    def __init__(
        self,
        checkpoint: VocalNetwork | str | os.PathLike[str] | None = None,
        *,
        stereo_filter: bool = True,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(checkpoint, VocalNetwork):
            checkpoint = load(checkpoint or "vocals", VocalNetwork)
        self.network, self.stereo_filter, self.phase = checkpoint, stereo_filter, phase

    def split(self, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, self.network.framing, self.phase, self.stereo_filter)
        mask, _ = self.network.hear(spectrum.values)
        masks = torch.stack([mask.mT, 1 - mask.mT], 1).mT[:, :, None]
        return MaskParts(spectrum, ("vocals", "accompaniment"), masks, self.split)
