"""Statistics over a moving window."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d

from torchsep.dsp.segments import trimmed


def moving_average(x: Tensor, size: int, counts: Sequence[int] | None = None) -> Tensor:
    """Along the last axis, centred, over as much of the window as lies inside.

    For a padded batch, `counts` says where each item ends.
    """
    if counts is not None:
        inside = trimmed(torch.ones_like(x), counts)
        return moving_average(x * inside, size) / moving_average(inside, size).clamp_min(1e-9)
    means = avg_pool1d(x.reshape(-1, x.shape[-1]), size, 1, size // 2, count_include_pad=False)
    return means[:, : x.shape[-1]].reshape(x.shape)


def moving_maximum(x: Tensor, reach: int) -> Tensor:
    """The largest value within `reach` places along the last axis."""
    return max_pool1d(x.reshape(-1, x.shape[-1]), 2 * reach + 1, 1, reach).reshape(x.shape)


def sse(x: Tensor, size: int) -> Tensor:
    """Stochastic spectrum estimation (Laurenti, De Poli and Montagner 2007).

    1 / moving_average(1 / x) along the last axis is a floor that ignores peaks. Three neighbours
    are averaged first, since a single zero would pull the floor to nothing.
    """
    least = 1e-6 * x.amax(-1, keepdim=True) + torch.finfo(x.dtype).tiny ** 0.5
    return 1 / moving_average(1 / (moving_average(x, 3) + least), size)


def twice_as_often(x: Tensor, count: int, *, held: bool = False) -> Tensor:
    """`count` values along the last axis: those of `x`, and between them their means or copies."""
    following = x if held else torch.cat([x[..., 1:], x[..., -1:]], -1)
    return torch.stack([x, (x + following) / 2], -1).flatten(-2)[..., :count]
