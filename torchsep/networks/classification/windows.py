"""The stretches of a recording that the classifiers listen to."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.dsp.segments import trimmed
from torchsep.kernels.dispatch import cached

#: The samples of a window: 1.6 s.
WINDOW = 25600
_LEAD = 800  # samples of silence before a recording, so that its first attack is heard whole


def loudest_windows(
    mono: Tensor, lengths: Sequence[int] | None, most: int = 24
) -> tuple[Sequence[Tensor], Tensor]:
    """Up to `most` of each item of ``(..., time)``, as many at a time as suits the device.

    Also their weights ``(item, 1, window)``, which sum to one.
    """
    x = pad(mono.reshape(math.prod(mono.shape[:-1]), -1), (_LEAD, 0))
    sizes = [n + _LEAD for n in lengths] if lengths else [x.shape[1]]
    counts = [math.ceil(n / WINDOW) for n in sizes]
    starts = [
        [min(i, count - 1) * (max(0, n - WINDOW) // max(1, count - 1)) for i in range(max(counts))]
        for n, count in zip(sizes, counts, strict=True)
    ]
    items = torch.arange(len(x), device=x.device)[:, None]
    x = pad(x, (0, max(0, WINDOW - x.shape[1])))
    windows = x.unfold(1, WINDOW, 1)[items, torch.tensor(starts).to(x.device)]
    loudness = trimmed((windows - windows.mean(-1, keepdim=True)).detach().norm(dim=-1), counts)
    loudness, loudest = loudness.topk(min(max(counts), most))
    each = windows[items, loudest].flatten(0, 1).split(32 if cached(x) else 1024)
    return each, normalize(loudness.sqrt(), 1, -1, 1e-30)[:, None]
