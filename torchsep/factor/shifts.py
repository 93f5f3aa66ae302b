"""Stacks of shifted copies, which turn a convolution into one matrix product."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def stack_shifts(x: Tensor, count: int, dim: int = -2) -> Tensor:
    """`count` copies along a new axis `dim`. Copy l is moved l places along the last axis."""
    copies = pad(x, (count - 1, 0)).unfold(-1, x.shape[-1], 1).movedim(-2, dim)
    return copies.index_select(dim, torch.arange(count - 1, -1, -1, device=x.device))


def sum_shifts(x: Tensor) -> Tensor:
    """The adjoint of `stack_shifts`: move each copy back and add them up."""
    count, length = x.shape[-2:]
    if x.stride(-1) == 0:  # constant copies, of which fewer reach the last places
        sums = x[..., 0].cumsum(-1).flip(-1)
        return torch.cat([sums[..., :1].expand_as(x[..., 0, :]), sums], -1)[..., -length:]
    # Reading the padded rows as if they were one longer slides row l back by l places.
    padded = torch.cat([x, x.new_zeros(*x.shape[:-1], count)], -1)
    return padded.flatten(-2).unfold(-1, length, length + count + 1).sum(-2)
