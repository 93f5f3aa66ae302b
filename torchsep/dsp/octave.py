"""An undecimated bank of linear-phase octave filters (Tomaz Júnior 2016)."""

from functools import cache

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance, time_last
from torchsep.errors import check_count

# Kaiser's length formula is an estimate; this margin makes every filter reach 60 dB.
_ATTENUATION_DB = 62


@cache
def lowpass(k: int) -> Tensor:
    """The taps of filter k: cut-off π/2^(k+1), edges at cut-off × (1 ± 0.1/2^k), even order."""
    from scipy.signal import firwin, kaiserord

    cutoff = 0.5 ** (k + 1)
    count, beta = kaiserord(_ATTENUATION_DB, 2 * cutoff * 0.1 / 2**k)
    return torch.from_numpy(firwin(count | 1, cutoff, window=("kaiser", beta))).float()


def octave_bands(waveform: Tensor, halves: Tensor) -> Tensor:
    """Differences of low-passes, each given from its middle tap on, lowest cut-off first."""
    from scipy.fft import next_fast_len

    length = waveform.shape[-1]
    halves = halves[:, :length].to(waveform)  # taps further out never meet a sample
    size = next_fast_len(length + halves.shape[-1], real=True)
    # A symmetric filter centred on sample 0 has no delay and a real response.
    responses = 2 * torch.fft.rfft(halves, size).real - halves[:, :1]
    bands = pad(pad(responses, (0, 0, 1, 0)), (0, 0, 0, 1), value=1.0).diff(dim=0)
    return torch.fft.irfft(torch.fft.rfft(waveform, size)[..., None, :] * bands, size)[..., :length]


class OctaveBank(nn.Module):
    """Split ``(..., time)`` into ``(..., band, time)``, lowest band first. The bands sum to it.

    The top band starts at a quarter of the sample rate and each edge below is an octave lower.

    Example:
        >>> OctaveBank(bands=4)(torch.zeros(2, 1000)).shape
        torch.Size([2, 4, 1000])
    """

    halves: Tensor

    def __init__(self, bands: int = 6) -> None:
        super().__init__()
        self.bands = check_count("bands", bands, 2, 10)
        filters = [lowpass(k) for k in reversed(range(bands - 1))]
        halves = nn.utils.rnn.pad_sequence([taps[len(taps) // 2 :] for taps in filters], True)
        self.register_buffer("halves", halves, persistent=False)

    @entrance("waveform")
    def forward(self, waveform: Tensor) -> Tensor:
        return octave_bands(time_last(waveform), self.halves)
