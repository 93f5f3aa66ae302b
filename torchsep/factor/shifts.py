"""Stacks of shifted copies, which turn a convolution into one matrix product."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def stack_shifts(x: Tensor, count: int) -> Tensor:
    """``(..., n)`` to ``(..., count, n)``: copy l is moved l places towards the end."""
    length = x.shape[-1]
    padded = pad(x, (count - 1, 0))
    return torch.stack([padded.narrow(-1, count - 1 - lag, length) for lag in range(count)], -2)


def sum_shifts(x: Tensor) -> Tensor:
    """The adjoint of `stack_shifts`: move each copy back and add them up."""
    count, length = x.shape[-2:]
    # Reading the padded rows as if they were one longer slides row l back by l places.
    flat = pad(pad(x, (0, count - 1)).flatten(-2), (0, count))
    return flat.unflatten(-1, (count, length + count))[..., :length].sum(-2)
