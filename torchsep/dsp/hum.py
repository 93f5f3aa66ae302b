"""Take mains hum out of a recording, so that it does not pass for a note."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from torchsep.dsp.moving import moving_average
from torchsep.dsp.segments import trimmed, within
from torchsep.dsp.stft import Framing, magnitude
from torchsep.kernels.dispatch import cached

_MAINS = (50, 60)
#: Ratios to a harmonic at which it is read. The nearest keys are 2% from the mains.
_BESIDE = (1, 0.992, 1.008, 0.93, 1.07)
_QUIET = 0.15  # the share of the frames in which a steady line must show
_ALONE = 20  # seconds from which even a line with no louder music is hum


def mains(x: Tensor, rate: int, lengths: Sequence[int]) -> Tensor:
    """``(batch,)``: the hertz of the hum in ``(batch, channel, time)``, or zero.

    Hum is a line within seven cents of one of the first three harmonics of the mains, which lasts
    throughout, and lies 10 dB or more below the music.
    """
    step = max(1, rate // 1000)
    size = rate // step
    low = avg_pool1d(pad(x, (0, max(0, rate - x.shape[-1]))), step)
    frames = low.unfold(-1, size, size // 4) * torch.hann_window(size).to(x)
    counts = [max(1, 1 + (n // step - size) // (size // 4)) for n in lengths]
    hertz = x.new_tensor([[[f * k * r for r in _BESIDE] for k in (1, 2, 3)] for f in _MAINS])
    turns = torch.arange(size, device=x.device)[:, None] * hertz.flatten() * step / rate
    waves = 2 * math.pi * turns.frac()
    power = ((frames @ waves.cos()).square() + (frames @ waves.sin()).square()).sum(1).mT
    steady = _quantile(power, counts).unflatten(1, hertz.shape)
    line = steady[..., 0] * (8 / size**2)  # as the mean square of a sinusoid
    sharp = (steady[..., 0] > steady[..., 1:3].amax(-1)) & (
        steady[..., 0] > 30 * steady[..., 3:].mean(-1)
    )
    strength, which = (line * sharp).sum(-1).max(-1)
    loudest = trimmed(x.square().sum(1), lengths).unfold(-1, *[min(rate // 4, x.shape[-1])] * 2)
    loudest, seconds = loudest.mean(-1).amax(-1), x.new_tensor(lengths) / rate
    faint = (strength < 0.1 * loudest) | (seconds >= _ALONE)
    return x.new_tensor(_MAINS)[which] * ((strength > 1e-7 * loudest) & faint & (seconds >= 1.5))


def without_hum(waveform: Tensor, rate: int, lengths: Sequence[int] | None = None) -> Tensor:
    """``(..., channel, time)`` less the steady part of the hum's harmonics, if it has any.

    Where little else sounds, the result is silent. `lengths` are those of a padded batch.
    """
    x = waveform.reshape(-1, *waveform.shape[-2:])
    sizes = lengths or [x.shape[-1]] * len(x)
    hum = mains(x.detach(), rate, sizes)[:, None, None]
    if cached(hum) and not hum.any():
        return waveform
    stft = Framing(seconds=0.256)(rate)
    spectra = stft.whole(x)
    size = magnitude(spectra.detach())
    floor = _quantile(size, [1 + n // stft.hop for n in sizes])
    hertz = torch.linspace(0, rate / 2, size.shape[-2], device=x.device, dtype=x.dtype)
    nearest = (hertz / hum.clamp_min(1)).round().clamp_min(1) * hum
    floor = 1.5 * floor * ((hertz - nearest).abs() < 9)
    taken = spectra * (floor[..., None] / (size + 1e-20)).clamp_max(1)
    taken = trimmed(stft.inverse(taken, length=x.shape[-1]), lengths)
    rest, block = x - taken, max(1, rate // 100)
    left = avg_pool1d(pad(rest.detach().square().sum(1), (0, -x.shape[-1] % block)), block)
    level = taken.detach().square().sum((1, 2)) / x.new_tensor(sizes) + 1e-30
    near = moving_average(pad(left, (0, 3)), 5)[:, :-3]
    gate = (2 * near / level[:, None] - 0.4).clamp(0, 1)
    gate = moving_average(pad(gate.repeat_interleave(block, -1), (0, block)), 2 * (block // 2) + 1)
    return (rest * gate[:, None, : x.shape[-1]]).where(hum > 0, x).view(waveform.shape)


def _quantile(x: Tensor, counts: Sequence[int]) -> Tensor:
    """The low quantile of the first `counts` values along the last axis of each item."""
    shape = len(x), *[1] * (x.ndim - 2), -1
    places = torch.tensor([int(_QUIET * count) for count in counts]).to(x.device).view(shape)
    ordered = x.where(within(counts, x).view(shape), torch.inf).sort().values
    return ordered.take_along_dim(places, -1)[..., 0]
