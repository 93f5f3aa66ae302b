"""Stacks of shifted copies, which turn a convolution into one matrix product."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def stack_shifts(x: Tensor, count: int, dim: int = -2) -> Tensor:
    """`count` copies along a new axis `dim`. Copy l is moved l places along the last axis."""
    length = x.shape[-1]
    padded = pad(x, (count - 1, 0))
    return torch.stack([padded.narrow(-1, count - 1 - lag, length) for lag in range(count)], dim)


def sum_shifts(x: Tensor) -> Tensor:
    """The adjoint of `stack_shifts`: move each copy back and add them up."""
    count, length = x.shape[-2:]
    # Reading the padded rows as if they were one longer slides row l back by l places.
    return pad(x, (0, count)).flatten(-2).unfold(-1, length, length + count + 1).sum(-2)
