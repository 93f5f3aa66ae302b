"""Loudness by ITU-R BS.1770."""

import torch
from torch import Tensor

#: The numerator and denominator of the K-weighting's shelf and of its high-pass, at 48 kHz.
_FILTERS = (
    (
        (1.53512485958697, -2.69169618940638, 1.19839281085285),
        (1, -1.69065929318241, 0.73248077421585),
    ),
    ((1, -2, 1), (1, -1.99004745483398, 0.99007225036621)),
)


def loudness(waveform: Tensor, rate: int) -> float:
    """In LUFS, of mono or stereo ``(channel, time)`` at up to 48 kHz. Silence gives NaN."""
    spectrum, length = torch.fft.rfft(waveform.double()), waveform.shape[-1]
    delay = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(length, 48000 / rate, dtype=torch.double))
    for sides in _FILTERS:
        above, below = (a + b * delay + c * delay**2 for a, b, c in sides)
        spectrum = spectrum * above / below
    power = torch.fft.irfft(spectrum, length).square().sum(0)
    blocks = power.unfold(0, min(length, 4 * rate // 10), rate // 10).mean(1)
    return float(10 * blocks[blocks > blocks[blocks > 1.2e-7].mean() / 10].mean().log10() - 0.691)
