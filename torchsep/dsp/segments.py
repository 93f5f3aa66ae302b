"""Padded batches, and the segments in which a network takes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.dispatch import cached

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
    would pass the end is centred on what is left. These are the rules of Demucs.
    """

    size: int
    hop: int
    rate: int
    at_once: int | None = None

    def apply(
        self,
        network: Callable[[Tensor], Tensor],
        x: Tensor,
        lengths: Sequence[int],
        *,
        frugal: bool,
    ) -> Tensor:
        """`network` from ``(batch, channel, size)`` to ``(batch, ..., size)``, on any `lengths`.

        `frugal` leaves out a last segment that the one before covers.
        """
        size, hop = self.size, self.hop
        slots = -(-(x.shape[-1] + size) // hop)  # each item's places for segments, with room to end
        rows = [
            (item * slots + start // hop, left, (size - left) // 2)
            for item, length in enumerate(lengths)
            for start in range(0, max(1, length - frugal * (size - hop)), hop)
            for left in [min(size, length - start)]
        ]
        tape = pad(pad(x, (0, slots * hop - x.shape[-1])).transpose(0, 1).flatten(1), (size, size))
        places, total = torch.arange(size, device=x.device), None
        weights = x.new_zeros(len(x) * slots, hop)
        for some in torch.tensor(rows).to(x.device).split(self.batch(x)):
            slot, left, lead = some.T[..., None]
            index = (size + slot * hop - lead + places).flatten()
            found = network(tape.index_select(1, index).unflatten(1, (-1, size)).transpose(0, 1))
            index = (places + lead).clamp_max(size - 1)[:, None]
            fade = (self.fade(places) * (places < left)).to(x.dtype)
            faded = found.flatten(1, -2).take_along_dim(index, -1) * fade[:, None]
            total = faded.new_zeros(len(weights), faded.shape[1], hop) if total is None else total
            for step, first in enumerate(range(0, size, hop)):  # no slot is taken twice in a step
                for sums, own in ((total, faded), (weights, fade)):
                    own = own[..., first : first + hop]
                    sums[..., : own.shape[-1]].index_add_(0, slot[:, 0] + step, own)
        assert total is not None
        total = (total / weights.clamp_min(1)[:, None]).unflatten(0, (len(x), slots))
        whole = total.movedim(1, -2).flatten(-2)[..., : x.shape[-1]]
        return whole.unflatten(1, found.shape[1:-1])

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
