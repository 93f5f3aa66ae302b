"""The network that refines the masks which the notes give, and finds what is no note at all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import interpolate, pad

from torchsep.dsp.median import median_filter, padded_median
from torchsep.dsp.moving import moving_average
from torchsep.errors import check_count
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, folded, padding, plus, unit

#: The seconds of its window, and how many bins of that it hears: those up to 8 kHz.
WINDOW, BINS = 0.16, 1280
_BANDS, _SINGLE, _FOLD = 384, 112, 4  # the first are single bins, and the rest widen
_CENTRES = [n if n < _SINGLE else _SINGLE * math.exp(n / _SINGLE - 1) for n in range(_BANDS)]
_BLOCKS = [*pairwise((0, 64, 128, 192, 256, 288, 320, 352, _BANDS))]
_SHARED, _OWN = 5, 3


@dataclass(frozen=True)
class Cues:
    """`shared` is ``(batch, frame, band, n)``, and `own` has an axis of players after the batch."""

    shared: Tensor
    own: Tensor

    @classmethod
    def of(
        cls,
        long: Tensor,
        short: Tensor,
        masks: Tensor,
        models: Tensor,
        starts: Tensor,
        counts: Sequence[int] | None = None,
    ) -> "Cues":
        """All have the batch first, and all but `starts` end in ``(frame, bin)``.

        Args:
            long: The mixture's magnitudes.
            short: The same by a quarter of the window, which keeps a stroke sharp.
            masks: Each player's share by the fit of the notes' partials.
            models: The magnitudes that the fit gives each player.
            starts: ``(batch, player, frame)``: how many of their notes begin.
            counts: The frames of each item, if some are padded.
        """
        pooling = Pooling(long)
        pooled, widths = pooling.pooled, pooling.weights.sum(0)
        short = interpolate(short, BINS, mode="linear")
        power, sharp, modelled = (pooled(x.square()) / widths for x in (long, 2 * short, models))
        frames = power.new_tensor(counts)[:, None] if counts else power.shape[1]
        loudness = moving_average(each := power.mean(-1), 101, counts)
        loudness = (loudness + 0.01 * each.sum(1, keepdim=True) / frames + 1e-24)[..., None]

        def level(x: Tensor) -> Tensor:
            return (x / loudness + 1e-5).log() / 4

        here = level(power)
        others = level(sharp), padded_median(here.mT, 13, counts).mT, median_filter(here, 11)
        shared = [here / 2 + 0.5, *(x - here for x in (*others, level(modelled.sum(1))))]
        shares = pooled(masks * long.square()[:, None]) / (power * widths + 1e-24)[:, None]
        fitted = (level(modelled.transpose(0, 1)) - here).transpose(0, 1)
        own = [(shares + 2e-3).log() / 2 + 1, fitted.clamp_min(-2.5) + 1]
        own.append(starts[..., None].tanh().expand_as(shares))
        return cls(torch.stack(shared, -1), torch.stack(own, -1))

    @property
    def shares(self) -> Tensor:
        """The logarithm of each player's share of each band, before it is refined."""
        return 2 * self.own[..., 0] - 2


def bands(like: Tensor) -> Tensor:
    """``(bin, band)``: the weights that pool bins into bands, and that spread bands over bins."""
    return torch.from_numpy(_bands()).to(like)


@cache
def _bands() -> NDArray[np.float32]:
    each = [np.interp(np.arange(BINS), _CENTRES, own) for own in np.eye(_BANDS)]
    return np.stack(each, 1).astype(np.float32)


class Pooling:
    """Between bins and bands. Each meets only its neighbours, so the products go block by block."""

    def __init__(self, like: Tensor) -> None:
        self.weights = bands(like)

    def pooled(self, bins: Tensor) -> Tensor:
        """The sum in each band, along the last axis."""
        spans = ((slice(_bin(a - 1), _bin(b)), slice(a, b)) for a, b in _BLOCKS)
        return torch.cat([bins[..., own] @ self.weights[own, some] for own, some in spans], -1)

    def spread(self, values: Tensor) -> Tensor:
        """Those of the bands, interpolated at each bin."""
        spans = ((slice(a, b + 1), slice(_bin(a), _bin(b))) for a, b in _BLOCKS)
        return torch.cat([values[..., own] @ self.weights.T[own, bins] for own, bins in spans], -1)


def _bin(band: int) -> int:
    """The first that is not below the centre of `band`."""
    return math.ceil(_CENTRES[max(0, band)]) if band < _BANDS else BINS


def low_bins(x: Tensor, count: int = BINS) -> Tensor:
    """``(..., freq, frame)`` as ``(..., frame, count)``, cut short or filled with zeros."""
    return x.mT[..., :count] if x.shape[-2] >= count else pad(x.mT, (0, count - x.shape[-2]))


class MaskRefinementNetwork(Model):
    """A trunk hears the mixture. One branch then serves each player, so any number can play."""

    kind = "mask_refiner"

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 4))
        self.listen, self.attend = (unit(_FOLD * n, width, (3, 1)) for n in (_SHARED, _OWN))
        self.register = nn.Parameter(torch.zeros(_BANDS // _FOLD, width))
        self.early = nn.Sequential(
            *(Residual(*unit(width, width, dilation=d)) for d in ((1, 1), (2, 2)))
        )
        # All bands at once, so that a stroke's highs tell of its lows.
        self.whole = nn.Sequential(
            unit(6 * width, 3 * width, (3, 1)),
            Residual(*unit(3 * width, 3 * width, (3, 1), (4, 1))),
            nn.Conv2d(3 * width, 6 * width, 1),
        )
        self.late = Residual(*unit(width, width, dilation=(4, 1)))
        self.first = Residual(*unit(width, width))
        self.others = nn.Conv2d(width, width, 1)
        self.second = nn.Sequential(
            Residual(*unit(width, width, (3, 1), (3, 1))),
            Residual(*unit(width, width, dilation=(2, 1))),
        )
        self.player, self.rest = nn.Linear(width, _FOLD), nn.Linear(width, _FOLD)
        nn.init.zeros_(self.player.weight)

    def forward(self, cues: Cues, chosen: Tensor, inside: Tensor | None = None) -> Tensor:
        """``(batch, player + 1, frame, band)``: the shares of each band. The last is the rest's.

        `chosen` numbers the players who are no padding, through the whole batch. `inside` is
        ``(batch, frame)``, and says the same of the frames.
        """
        batch, item = len(cues.own), chosen // cues.own.shape[1]
        with padding(inside):
            x = self.listen(_map(cues.shared))
            x = self.early(plus(x, self.register.T[:, None].to(x.dtype)))
            summary = self.whole(folded(nn.functional.avg_pool2d(x, (1, 16)), 1))
            x = self.late(plus(x, interpolate(folded(summary, 6), x.shape[2:])))

        with padding(None if inside is None else inside[item]):
            own = _map(cues.own.flatten(0, 1).index_select(0, chosen))
            y = self.first(plus(self.attend(own), _each(x, item)))
            members = (item == torch.arange(batch, device=item.device)[:, None]).to(y.dtype)
            members = members / members.sum(1, keepdim=True).sqrt()
            mean = members @ y.permute(0, 2, 3, 1).flatten(1)
            others = self.others(mean.view(batch, *x.shape[2:], -1).permute(0, 3, 1, 2))
            y = self.second(plus(y, _each(others, item)))

        logits = cues.shares.flatten(0, 1).float()
        refined = torch.full_like(logits, -40)
        refined[chosen] = logits[chosen] + self.player(y.permute(0, 2, 3, 1)).flatten(2)
        rest = self.rest(x.permute(0, 2, 3, 1)).flatten(2)[:, None].float().sub(2).sigmoid()
        return torch.cat([refined.unflatten(0, (batch, -1)).softmax(1) * (1 - rest), rest], 1)


def _map(cues: Tensor) -> Tensor:
    return cues.reshape(*cues.shape[:2], _BANDS // _FOLD, -1).permute(0, 3, 1, 2)


def _each(x: Tensor, item: Tensor) -> Tensor:
    """``x[item]``, but quicker for a map whose channels are last in memory. One item broadcasts."""
    if len(x) == 1:
        return x
    return x.permute(0, 2, 3, 1).index_select(0, item).permute(0, 3, 1, 2)
