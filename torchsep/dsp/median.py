"""The sliding median."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.errors import check_count
from torchsep.kernels.dispatch import median_kernel

# torch copies the input once per window position. Working in chunks caps that copy, in elements.
_CHUNK = 2**25


def median_filter(x: Tensor, size: int, *, dim: int = -1) -> Tensor:
    """The median of each run of `size` values along `dim`, as `scipy.ndimage.median_filter`.

    The ends are mirrored. An even `size` takes the upper of the two middle values.
    """
    if size == 1 or x.numel() == 0:
        return x
    if x.ndim == 1:
        return median_filter(x[None], size)[0]
    dim = dim % x.ndim - x.ndim
    if dim < -2:
        return median_filter(x.movedim(dim, -1), size).movedim(-1, dim)
    filtered = median_kernel(x, size, _sliding_median) or _sliding_median
    return filtered(x.reshape(-1, *x.shape[-2:]), size, dim).reshape(x.shape)


def padded_median(x: Tensor, size: int, counts: Sequence[int] | None) -> Tensor:
    """Along the last axis. Each item of a padded batch is mirrored at its own end."""
    if counts is None:
        return median_filter(x, size)
    places = torch.arange(x.shape[-1] + size, device=x.device)
    index = mirrored(places, places.new_tensor(counts).view(-1, *[1] * (x.ndim - 1)))
    return median_filter(x.take_along_dim(index, -1), size)[..., :-size]


def mirrored(index: Tensor, length: Tensor | int) -> Tensor:
    """Fold indices into ``range(length)``, as if the sequence were mirrored at both ends."""
    index = index % (2 * length)
    return torch.minimum(index, 2 * length - 1 - index)


def _sliding_median(x: Tensor, size: int, dim: int) -> Tensor:
    length = x.shape[dim]
    index = torch.arange(length + size - 1, device=x.device) - size // 2
    padded = x.index_select(dim, mirrored(index, length))
    step = max(1, _CHUNK * length // (x.numel() * size))
    chunks = padded.unfold(dim, size, 1).split(step, dim - 1)
    return torch.cat([chunk.kthvalue(size // 2 + 1).values for chunk in chunks], dim)


class MedianFilter(nn.Module):
    """Sliding median of `size` values along `dim`; see `median_filter`.

    Example:
        >>> MedianFilter(3)(torch.tensor([1.0, 9.0, 2.0, 3.0]))
        tensor([1., 2., 3., 3.])
    """

    def __init__(self, size: int = 31, *, dim: int = -1) -> None:
        super().__init__()
        self.size, self.dim = check_count("size", size), dim

    @entrance()
    def forward(self, x: Tensor) -> Tensor:
        return median_filter(x, self.size, dim=self.dim)
