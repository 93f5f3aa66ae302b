"""Cut a padded batch into segments, and put what was made of them together again."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad


def within(lengths: Sequence[int], like: Tensor) -> Tensor:
    """``(batch, n)``: whether each place on the last axis of `like` is within its item's length."""
    places = torch.arange(like.shape[-1], device=like.device)
    return places < torch.tensor(lengths).to(like.device)[:, None]


def trimmed(x: Tensor, lengths: Sequence[int] | None) -> Tensor:
    """``(batch, ..., time)`` with zeros past each item's length."""
    if lengths is None or min(lengths) >= x.shape[-1]:
        return x
    return x * within(lengths, x).view(len(x), *[1] * (x.ndim - 2), -1)


def scaled(lengths: Sequence[int] | None, rate: int, target: int) -> list[int] | None:
    """The `lengths` after resampling."""
    return None if lengths is None else [math.ceil(n * target / rate) for n in lengths]


def frame_counts(lengths: Sequence[int] | None, hop: int) -> list[int] | None:
    """How many centred frames each item has."""
    return None if lengths is None else [1 + n // hop for n in lengths]


def excerpts(x: Tensor, lengths: Sequence[int], count: int, size: int) -> Tensor:
    """``(batch, channel, count, size)``: the loudest stretch in each of `count` shares of an item.

    An item that is too short for that many is continued with zeros.
    """
    blocks = pad(x, (0, max(count * size - x.shape[-1], -x.shape[-1] % size)))
    blocks = blocks.unflatten(-1, (-1, size))
    shares = [
        [min(block * count // max(count, n // size), count) for block in range(blocks.shape[2])]
        for n in lengths
    ]
    allowed = (torch.tensor(shares)[:, None] == torch.arange(count)[:, None]).to(x.device)
    loudest = blocks.norm(dim=(1, 3))[:, None].where(allowed, -1).argmax(-1)
    return blocks.take_along_dim(loudest[:, None, :, None], 2)


def in_segments(
    network: Callable[[Tensor], Tensor],
    x: Tensor,
    lengths: Sequence[int],
    *,
    size: int,
    hop: int,
    at_once: int,
    frugal: bool = False,
) -> Tensor:
    """`network` from ``(batch, channel, size)`` to ``(batch, ..., size)``, on any `lengths`.

    Segments are cross-faded by triangles, which are divided by their sum so that no end fades. One
    that would pass the end is centred on what is left. These are the rules of Demucs. `frugal`
    leaves out a last segment that the one before covers.
    """
    span = x.shape[-1] + 2 * size
    tape = pad(x, (size, size)).transpose(0, 1).flatten(1)
    rows = [
        (item * span + size + start, left, (size - left) // 2)
        for item, length in enumerate(lengths)
        for start in range(0, max(1, length - frugal * (size - hop)), hop)
        for left in [min(size, length - start)]
    ]
    total, weights = None, x.new_zeros(tape.shape[-1])
    for some in torch.tensor(rows).to(x.device).split(at_once):
        start, left, lead = some.T[..., None]
        place = torch.arange(size, device=x.device) - lead
        index = (start + place).flatten()
        fade = ((place + 1).minimum(size - place) * ((place >= 0) & (place < left))).to(x.dtype)
        found = network(tape.index_select(1, index).unflatten(1, (-1, size)).transpose(0, 1))
        faded = (found.movedim(0, -2) * fade).flatten(-2)
        total = faded.new_zeros(*faded.shape[:-1], len(weights)) if total is None else total
        total.scatter_add_(-1, index.expand_as(faded), faded)
        weights.scatter_add_(0, index, fade.flatten())
    assert total is not None
    total, weights = (own.unflatten(-1, (-1, span))[..., size:-size] for own in (total, weights))
    return (total / weights.clamp_min(1)).movedim(-2, 0)
