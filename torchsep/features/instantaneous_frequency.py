"""Refine a rough pitch by the instantaneous frequencies of its partials."""

import math

import torch
from torch import Tensor

from torchsep.dsp.stft import stft

_PARTIALS = 8


def refined(
    waveform: Tensor, sample_rate: int, hertz: Tensor, *, hop: int, size: int, cents: float
) -> Tensor:
    """`hertz` ``(batch, voice, frame)`` of ``(batch, time)``, moved to where its partials lie.

    Windows are `size` samples long. Peaks much over `cents` away belong to another sound.
    """
    window = torch.hann_window(size, dtype=waveform.dtype, device=waveform.device)
    slope = torch.gradient(window)[0]
    orders = torch.arange(1, _PARTIALS + 1, device=hertz.device)[:, None]
    expected = hertz[:, :, None].clamp_min(1) * orders
    bins = (expected * size / sample_rate).round().long().clamp_max(size // 2)
    value, change = (
        stft(waveform, taper, hop)[..., : hertz.shape[-1]]
        .gather(1, bins.flatten(1, 2))
        .view(bins.shape)
        for taper in (window, slope)
    )
    power = (value * value.conj()).real
    power = power + 1e-12 * power.amax(2, keepdim=True) + 1e-30
    # Auger and Flandrin (1995): the derivative of the window gives each bin's true frequency.
    found = sample_rate * (bins / size - (change * value.conj()).imag / power / (2 * math.pi))
    errors, shift = (
        1200 * (found.clamp_min(1) / expected).log2(),
        torch.zeros_like(expected[:, :, :1]),
    )
    for reach in (cents, cents / 2):
        trust = 0.5 * power.log() + orders.log() - 0.5 * ((errors - shift) / reach).square()
        shift = (trust.softmax(2) * errors).sum(2, keepdim=True).clamp(-2 * cents, 2 * cents)
    return hertz * 2 ** (shift[:, :, 0] / 1200)
