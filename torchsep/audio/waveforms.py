"""What every function that takes a waveform asks of it."""

import math

import torch
from torch import Tensor

from torchsep.arrays import MAX_CHANNELS, as_waveform, is_finite
from torchsep.audio.files.reading import RATES
from torchsep.errors import InputError, check_count
from torchsep.kernels.dispatch import readable


def check_waveform(waveform: Tensor, sample_rate: int) -> Tensor:
    """`waveform` as ``(..., channel, time)``, if it is finite audio at a sensible rate."""
    check_count("sample_rate", sample_rate, *RATES)
    waveform = as_waveform(waveform)
    shape = tuple(waveform.shape)
    if waveform.dtype not in (torch.float32, torch.float64):
        raise InputError(f"the waveform must be float32 or float64, not {waveform.dtype}")
    if len(shape) < 2 or math.prod(shape) == 0:
        raise InputError(f"the waveform must be (..., channel, time) and not empty, not {shape}")
    if shape[-2] > MAX_CHANNELS:
        raise InputError(f"a waveform of shape {shape} has {shape[-2]} channels; put time last")
    if readable(waveform) and not is_finite(waveform):
        raise InputError("the waveform holds NaN or infinite samples")
    return waveform


def headroom(waveform: Tensor) -> Tensor:
    """``(..., 1, 1)``: a gain that brings each recording far above full scale down to it, else 1.

    The squares of such samples would overflow. It is a power of two, so it is undone exactly.
    """
    if not waveform.numel():
        return waveform.new_ones(())
    peak = waveform.detach().abs().amax((-2, -1)[-waveform.ndim :], keepdim=True)
    return torch.exp2(-peak.log2().floor().clamp_max(120)).where(peak > 2**10, 1)
