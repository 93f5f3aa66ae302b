"""The constant-Q transform (Brown 1991)."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance, time_last
from torchsep.errors import SettingError, check_count, check_number


def cqt(waveform: Tensor, cycles: list[float], *, q: float, hop: int) -> Tensor:
    """Correlate with Hann-windowed tones of `q` periods, at rising `cycles` per sample."""
    length = waveform.shape[-1]
    reach = math.ceil(q / cycles[0] / 2 / hop)
    # With each hop of samples as the channels of one step, framing copies nothing.
    padded = pad(waveform.reshape(-1, length), (reach * hop, reach * hop - length % hop))
    steps = padded.unflatten(-1, (-1, hop)).mT
    rows = []
    for first in range(0, len(cycles), 12):  # neighbours in frequency have similar lengths
        own = math.ceil(q / cycles[first] / 2 / hop)
        tones = _tones(cycles[first : first + 12], q, own * hop).to(waveform)
        kept = steps[..., reach - own : steps.shape[-1] - reach + own]
        rows.append(_correlated(kept, tones.unflatten(-1, (-1, hop))))
    parts = torch.cat(rows, 1).reshape(*waveform.shape[:-1], len(cycles), 2, -1)
    return torch.complex(parts[..., 0, :], parts[..., 1, :])


def _correlated(steps: Tensor, tones: Tensor) -> Tensor:
    """`conv1d` of ``(batch, hop, step)`` with ``(tone, lag, hop)``, in full precision."""
    count, lags = steps.shape[-1], tones.shape[1]
    products = (tones.flatten(0, 1) @ steps).reshape(len(steps), len(tones), -1)
    # Rows that are one longer move each lag's row left by that lag.
    return pad(products, (0, lags)).unflatten(-1, (lags, -1))[..., : count - lags + 1].sum(-2)


def _tones(cycles: list[float], q: float, half: int) -> Tensor:
    """The real and imaginary part of each tone in turn, ``(2 · tones, 2 · half)``."""
    frequency = torch.tensor(cycles, dtype=torch.float64)[:, None]
    periods = frequency * torch.arange(-half, half)
    window = torch.cos(math.pi * periods / q).square() * (periods.abs() < q / 2)
    window = window / window.sum(-1, keepdim=True) * (q / frequency).sqrt()
    angle = -2 * math.pi * periods
    return torch.stack([window * angle.cos(), window * angle.sin()], 1).flatten(0, 1)


class CQT(nn.Module):
    """``(..., time)`` to complex ``(..., bin, frame)``, scaled as librosa's.

    Bin k is at f_min · 2^(k/B) and spans Q = 1/(2^(1/B) − 1) of its periods.

    Args:
        sample_rate: In hertz.
        f_min: The lowest bin, in hertz.
        bins: How many. By default, all that fit below half the sample rate.
        bins_per_octave: B.
        hop: Samples between frames.

    Example:
        >>> CQT(22050, bins=84)(torch.zeros(2, 5120)).shape
        torch.Size([2, 84, 11])
    """

    def __init__(
        self,
        sample_rate: int,
        *,
        f_min: float = 32.703,
        bins: int | None = None,
        bins_per_octave: int = 12,
        hop: int = 512,
    ) -> None:
        super().__init__()
        self.sample_rate, self.hop = sample_rate, check_count("hop", hop)
        self.q = 1 / (2 ** (1 / check_count("bins_per_octave", bins_per_octave)) - 1)
        octaves = math.log2(sample_rate / 2 / check_number("f_min", f_min, 1, sample_rate / 4))
        most = int(octaves * bins_per_octave)
        if bins is not None and check_count("bins", bins) > most:
            raise SettingError(f"only {most} CQT bins fit below {sample_rate / 2:g} Hz, not {bins}")
        #: The centre of each bin, in hertz.
        self.frequencies = [f_min * 2 ** (k / bins_per_octave) for k in range(bins or most)]

    @entrance("waveform")
    def forward(self, waveform: Tensor) -> Tensor:
        cycles = [hertz / self.sample_rate for hertz in self.frequencies]
        return cqt(time_last(waveform), cycles, q=self.q, hop=self.hop)
