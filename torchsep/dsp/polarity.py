"""Undo the inverted channel of a miswired cable, which would cancel in a downmix."""

import torch
from torch import Tensor


def polarity(waveform: Tensor) -> Tensor:
    """``(..., channel, 1)``: −1 for each channel that opposes the loudest, and else 1."""
    x = waveform.detach()
    if x.shape[-2] == 1:
        return torch.ones_like(x[..., :1])
    products = x @ x.mT
    energy = products.diagonal(dim1=-2, dim2=-1)
    shared = products.take_along_dim(energy.argmax(-1)[..., None, None], -1)
    # Unrelated channels are a little opposed by chance.
    opposed = shared < -0.02 * (energy.sqrt() * energy.amax(-1, keepdim=True).sqrt())[..., None]
    return 1 - 2 * opposed.to(x.dtype)


def downmix(waveform: Tensor) -> Tensor:
    """``(..., 1, time)``: the mean of the channels, each with its `polarity`."""
    if waveform.shape[-2] == 1:
        return waveform
    return polarity(waveform).mT @ waveform / waveform.shape[-2]
