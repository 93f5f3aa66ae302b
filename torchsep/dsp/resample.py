"""Change the sample rate."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad


def resample(waveform: Tensor, rate: int, target: int) -> Tensor:
    """``(..., time)`` from `rate` to `target` hertz."""
    if rate == target:
        return waveform
    common, length = math.gcd(rate, target), math.ceil(waveform.shape[-1] * target / rate)
    if rate * target <= 2**20 * common**2:
        from torchaudio.functional import resample as polyphase

        return polyphase(waveform, rate, target, lowpass_filter_width=16)
    # For rates with no large common factor torchaudio would build gigabytes of filters.
    blocks = math.ceil((waveform.shape[-1] + rate / 10) / (rate // common))
    spectrum = torch.fft.rfft(pad(waveform, (0, blocks * rate // common - waveform.shape[-1])))
    return torch.fft.irfft(spectrum, blocks * target // common)[..., :length] * (target / rate)
