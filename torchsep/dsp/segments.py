"""Padded batches, and the segments in which a network takes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.dispatch import cached

_GRID = 2048  # a multiple of the networks' hops
_SECONDS_AT_ONCE = 240  # of segments, on a GPU


def within(lengths: Sequence[int], like: Tensor) -> Tensor:
    """``(batch, n)``: whether each place on the last axis of `like` is within its item's length."""
    places = torch.arange(like.shape[-1], device=like.device)
    return places < torch.tensor(lengths).to(like.device)[:, None]


def trimmed(x: Tensor, lengths: Sequence[int] | None) -> Tensor:
    """``(batch, ..., time)`` with zeros past each item's length."""
    if lengths is None or min(lengths) >= x.shape[-1]:
        return x
    return x * within(lengths, x).view(len(x), *[1] * (x.ndim - 2), -1)


def add_at(total: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """``total[index] += values``, in place, where rows may repeat, and always in the same order.

    ``index_add_`` keeps its order only on a CPU, and ``index_put_`` only on a GPU.
    """
    if total.is_cuda:
        return total.index_put_((index,), values, accumulate=True)
    return total.index_add_(0, index, values)


def scaled(lengths: Sequence[int] | None, rate: int, target: int) -> list[int] | None:
    """The `lengths` after resampling."""
    return None if lengths is None else [math.ceil(n * target / rate) for n in lengths]


def frame_counts(lengths: Sequence[int] | None, hop: int) -> list[int] | None:
    """How many centred frames each item has."""
    return None if lengths is None else [1 + n // hop for n in lengths]


@dataclass(frozen=True)
class Segments:
    """A network's segments of `size` samples at its `rate`, `hop` apart, and `at_once` in a call.

    They are cross-faded by triangles, which are divided by their sum so that no end fades. One that
    would pass the end is centred on what is left. These are the rules of Demucs. A network that
    takes any length has a `margin`: its last segment is only that much longer than the sound,
    which lies on the frames of an STFT as it would if it were centred.
    """

    size: int
    hop: int
    rate: int
    at_once: int | None = None
    margin: int | None = None

    def apply(
        self,
        network: Callable[[Tensor], Tensor],
        x: Tensor,
        lengths: Sequence[int],
        *,
        continues: bool = False,
    ) -> Tensor:
        """`network` from ``(batch, channel, size)`` to ``(batch, ..., size)``, on any `lengths`.

        A last segment that the one before covers is left out if there is a `margin`, or if `x` is a
        piece that another `continues`.
        """
        size, hop = self.size, self.hop
        covered = size - hop if continues or self.margin else 0
        rows = [
            (item, start, min(size, length - start))
            for item, length in enumerate(lengths)
            for start in range(0, max(1, length - covered), hop)
        ]
        fade = self.fade(torch.arange(size, device=x.device)).to(x)
        total, weights = None, x.new_zeros(len(x), x.shape[-1])
        for first in range(0, len(rows), self.batch(x)):
            some = rows[first : first + self.batch(x)]
            span = min(size, max(left for *_, left in some) + (self.margin or size))
            cuts, leads = zip(
                *(self.cut(x[n], at, left, span) for n, at, left in some), strict=True
            )
            found = network(torch.stack(cuts))
            if total is None:
                total = found.new_zeros(len(x), *found.shape[1:-1], x.shape[-1])
            for (item, start, left), lead, own in zip(some, leads, found, strict=True):
                total[item].narrow(-1, start, left).addcmul_(
                    own.narrow(-1, lead, left), fade[:left]
                )
                weights[item].narrow(-1, start, left).add_(fade[:left])
        assert total is not None
        return total / weights.clamp_min(1e-9).view(len(x), *[1] * (total.ndim - 2), -1)

    def cut(self, x: Tensor, start: int, left: int, span: int) -> tuple[Tensor, int]:
        """`span` samples that hold the `left` ones from `start` on, and where those begin."""
        lead = (span - left) // 2
        if self.margin:
            lead = min(self.margin, (self.size - left) // 2 % _GRID)
        before = min(start, lead)
        own = x[:, start - before : start + left]
        return pad(own, (lead - before, span - lead - left)), lead

    def pieces(self, seconds: float, rate: int, like: Tensor) -> tuple[int, Tensor]:
        """The hop and the cross-fade, at `rate`, for pieces that each hold whole segments.

        Joined so, they give what one call of `apply` would. They last about `seconds`, or fill a
        batch on the device of `like`.
        """
        overlap, batch = self.size - self.hop, self.batch(like)
        least = max(2, round(seconds * self.rate / self.hop), -(-overlap // self.hop))
        places = torch.arange(overlap * rate // self.rate) * self.rate // rate
        steps = torch.arange(0, self.size, self.hop)[:, None]
        later = self.fade(places - steps).sum(0)
        earlier = self.fade(places + steps + self.hop).sum(0)
        return -(-least // batch) * batch * self.hop * rate // self.rate, later / (later + earlier)

    def batch(self, like: Tensor) -> int:
        """How many go into one call on the device of `like`."""
        usual = 1 if cached(like) else max(1, _SECONDS_AT_ONCE * self.rate // self.size)
        return self.at_once or usual

    def fade(self, places: Tensor) -> Tensor:
        """The weight of these samples of a segment, and 0 outside it."""
        return (places + 1).minimum(self.size - places).clamp_min(0)
