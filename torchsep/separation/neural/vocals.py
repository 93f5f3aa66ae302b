"""Take the voice out of a song."""

import os
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from torchsep.dsp.phase import PhaseRetrieval
from torchsep.dsp.stft import Framing
from torchsep.errors import check_number, check_shifts
from torchsep.networks.checkpoint import load
from torchsep.networks.vocals import VocalNetwork
from torchsep.separation.cascade import averaged
from torchsep.separation.masking import MaskParts, Spectrum
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.plan import Plan
from torchsep.separation.separator import Separator

_NAMES = "vocals", "accompaniment"
_MARGIN = 1.25  # how much louder than the song network's voice the other one may be


class Vocals(Separator):
    """``vocals`` and ``accompaniment``, by the mask of a small network and by the `song` network.

    Args:
        checkpoint: A network from ``torchsep train model=vocals``, or its file. By default, the
            shipped one. Another is used alone.
        shifts: It listens once for each of these transpositions, in semitones, and takes the mean.
            Heard lower, a high or shouting voice is more like those that it learned from.
        song: The weight of the song network's voice, from 0 to 1. Their errors partly cancel.
        stereo_filter: Turn the masks of a stereo song into a multichannel Wiener filter.
        phase: How to find the stems' phase. None keeps the mixture's.
    """

    takes, learns = ("checkpoint",), False

    def __init__(
        self,
        checkpoint: VocalNetwork | str | os.PathLike[str] | None = None,
        *,
        shifts: Sequence[float] = (0,),
        song: float = 0.8,
        stereo_filter: bool = True,
        phase: PhaseRetrieval | None = None,
    ) -> None:
        super().__init__()
        self.weight = check_number("song", song, 0, 1)
        self.song = (
            Multistem("song", stems=_NAMES[:1], shifts=(0, 4), low_band=0.25)
            if song and checkpoint in (None, "vocals") and not phase
            else None
        )
        if not isinstance(checkpoint, VocalNetwork):
            checkpoint = load(checkpoint or "vocals", VocalNetwork)
        self.network, self.stereo_filter, self.phase = checkpoint, stereo_filter, phase
        # A shorter window moves every partial to a lower bin.
        own, ratios = checkpoint.framing, check_shifts(shifts)
        self.framings = [Framing(seconds=own.seconds * r, overlap=own.overlap) for r in ratios]

    @property
    def takes_padding(self) -> bool:
        return self.phase is None

    def fit(self, mixture: Mixture) -> Plan:
        return Plan(_NAMES, self.split, named=True)

    def split(self, mixture: Mixture) -> Parts:
        parts = averaged([partial(self._masked, framing) for framing in self.framings], mixture)
        if self.song is None:
            return parts
        voice = self.song.split(mixture).render()[:, 0]
        own = parts.render()[:, 0]
        voice = (own * _doubt(own, voice)).lerp(voice, self.weight)
        audio = torch.stack([voice, mixture.waveform - voice], 1)
        return WaveParts(audio, parts.names, mixture.sample_rate)

    def _masked(self, framing: Framing, mixture: Mixture) -> Parts:
        spectrum = Spectrum(mixture, framing, self.phase, self.stereo_filter)
        mask, _ = self.network.hear(spectrum.values, spectrum.frames)
        masks = torch.stack([mask.mT, 1 - mask.mT], 1).mT[:, :, None]
        return MaskParts(spectrum, _NAMES, masks)


def _doubt(own: Tensor, song: Tensor) -> Tensor:
    """A gain for the voice network's stem. It takes a lead for a voice more often than `song`."""
    sizes = [x.norm(dim=(1, 2), keepdim=True) for x in (own, song)]
    return (_MARGIN * sizes[1] / (sizes[0] + 1e-20)).clamp_max(1)
