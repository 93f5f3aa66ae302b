"""Songs, drum kits, and whatever else ``torchsep train model=stems`` learned."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from fractions import Fraction
from functools import reduce
from operator import add

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.dsp.resample import resample
from torchsep.errors import check_choice, check_number, check_shifts
from torchsep.filenames import file_names
from torchsep.networks.checkpoint import load
from torchsep.networks.stems import RATE, StemNetwork
from torchsep.separation.neural.pretrained import Pretrained


class _Chosen(nn.Module):
    """Only some stems of a network, in any order, as the mean over several speeds of playing."""

    def __init__(
        self,
        whole: StemNetwork,
        names: Sequence[str],
        speeds: Sequence[float],
        low_band: float,
        precision: str,
    ) -> None:
        super().__init__()
        self.ratios = [Fraction(own).limit_denominator(16).as_integer_ratio() for own in speeds]
        self.whole, self.chosen = whole, [whole.stems.index(name) for name in names]
        self.low_band, self.precision = low_band, precision

    def forward(self, waveform: Tensor) -> Tensor:
        stems = (
            resample(self._stems(resample(waveform, old, new)), new, old)
            for old, new in self.ratios
        )
        return reduce(add, (own[..., : waveform.shape[-1]] for own in stems)) / len(self.ratios)

    def _stems(self, waveform: Tensor) -> Tensor:
        lowered = self.precision == "bfloat16"
        with torch.autocast(waveform.device.type, torch.bfloat16) if lowered else nullcontext():
            stems: Tensor = self.whole(waveform, self.chosen, self.low_band)
        return stems


class Multistem(Pretrained):
    """A stem for each name that a `StemNetwork` learned.

    Args:
        checkpoint: The network, its file, or ``song`` or ``kit``, the shipped ones.
        stems: Those to give, in order. They share what the others would get, but one alone
            leaves that as ``rest``. By default, all.
        shifts: It listens once for each of these transpositions, in semitones, and takes the mean.
        low_band: Scales the weight of the network for the lowest bins. A voice wants less.
        precision: ``bfloat16`` for the layers, which is quicker on a processor that has it.
        seconds, overlap: See `Pretrained`.
    """

    network: _Chosen
    _margin = RATE // 2

    def __init__(
        self,
        checkpoint: StemNetwork | str | os.PathLike[str] = "song",
        *,
        stems: Sequence[str] | None = None,
        shifts: Sequence[float] = (0,),
        low_band: float = 1.0,
        precision: str = "float32",
        seconds: float = 6.5,
        overlap: float = 0.115,
    ) -> None:
        whole = checkpoint if isinstance(checkpoint, StemNetwork) else load(checkpoint, StemNetwork)
        names = [check_choice("a stem", name, whole.stems) for name in stems or whole.stems]
        check_number("low_band", low_band, 0, 1)
        check_choice("precision", precision, ("float32", "bfloat16"))
        super().__init__(
            _Chosen(whole, names, check_shifts(shifts), low_band, precision),
            file_names(names),
            RATE,
            2,
            seconds,
            overlap=overlap,
            normalise=True,
        )

    def _completed(self, stems: Tensor, left: Tensor, rate: int) -> Tensor:
        """Only resampling leaves anything, at the very top. It goes by the stems' brightness."""
        some = stems.detach()
        slopes = some[..., 1::17] - some[..., :-1:17]  # a sample of them tells enough
        sizes = normalize(slopes.flatten(1), 1, 1, 1e-30).view_as(slopes).norm(dim=-1, keepdim=True)
        return stems.addcmul(left[:, None], normalize(sizes.square() + 1e-30, 1, 1, 0))
