"""Play recordings faster or slower. The host only cuts them, and the device does the rest."""

import math
from random import Random

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from torchsep.dsp.resample import resample
from torchsep.training.excerpts import Samples, cut

_FINER, _UNIT = 4, 2**16  # the oversampling before a change of speed, and the steps of a sample


def span(length: int, semitones: float) -> int:
    """The samples that last for `length`, even if they are played that much faster."""
    return math.ceil(length * 2 ** (semitones / 12))


def stretch(
    rng: Random, samples: Samples, length: int, semitones: float
) -> tuple[Tensor, int, float]:
    """A `span` from anywhere in `samples`; its start; and a speed within `semitones` for it."""
    speed = 2 ** (rng.uniform(-semitones, semitones) / 12)
    start = rng.randint(0, max(0, samples.shape[-1] - round(length * speed)))
    return cut(samples, start, span(length, semitones)), start, speed


def at_speeds(waveforms: Tensor, speeds: Tensor, length: int) -> Tensor:
    """`length` samples of each of ``(..., time)``, played at its own of the `speeds` ``(...)``.

    What would rise past half the rate is taken out first.
    """
    speeds, size = speeds[..., None], next_fast_len(waveforms.shape[-1] + 256, real=True)
    shares = 2 * torch.fft.rfftfreq(size, device=speeds.device)
    spectra = torch.fft.rfft(waveforms, size) * (50 * (1.02 - shares * speeds)).clamp(0, 1)
    fine = resample(torch.fft.irfft(spectra, size)[..., : waveforms.shape[-1]], 1, _FINER)
    # In fixed point, since a float32 cannot number the samples of a long recording.
    places = torch.arange(length, device=speeds.device) * (speeds * _FINER * _UNIT).round().long()
    index = (places // _UNIT).clamp_max(fine.shape[-1]).expand(*fine.shape[:-1], -1)
    fine, between = pad(fine, (0, 2)), (places & (_UNIT - 1)).to(fine) / _UNIT
    return fine.gather(-1, index).lerp(fine[..., 1:].gather(-1, index), between)
