"""Spectra on a pitch axis, stacked so that each note sees its own harmonics."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count

import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity, pad

from torchsep.dsp.moving import moving_average, moving_maximum
from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.dsp.segments import frame_counts, trimmed
from torchsep.dsp.stft import magnitude, reduced_stft, stft
from torchsep.kernels.dispatch import bands_kernel

RATE, HOP = 16000, 320
#: The notes are the piano's keys.
LOWEST, KEYS = 21, 88
STEPS = 3  # bands to a semitone
BANDS = 99 * STEPS  # from the lowest key up to half the rate
#: Window and FFT sizes: the first resolves low partials, the second attacks.
_WINDOWS = ((2048, 4096), (640, 1024))
#: Fractions show whether a note is only a harmonic of a lower one.
_ORDERS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 5 / 2, 3, 4, 5, 6, 7, 8, 9, 10, 12)
#: The values that `stacked` gives each key.
CHANNELS = len(_WINDOWS) * len(_ORDERS) * STEPS


def to_hertz(midi: Tensor) -> Tensor:
    return 440 * 2 ** ((midi - 69) / 12)


def heard(
    waveform: Tensor, sample_rate: int, target: int = RATE, lengths: Sequence[int] | None = None
) -> Tensor:
    """``(..., channel, time)`` as mono ``(..., time)`` at the `target` rate, with no offset."""
    mono = downmix(waveform)[..., 0, :]
    if lengths is None:
        return resample(mono - mono.mean(-1, keepdim=True), sample_rate, target)
    mean = mono.sum(-1, keepdim=True) / mono.new_tensor(lengths)[:, None]
    return resample(trimmed(mono - mean, lengths), sample_rate, target, lengths)


def tuning(waveform: Tensor | Iterable[Tensor], lengths: Sequence[int] | None = None) -> Tensor:
    """``(...)``: the semitones, from −0.5 to 0.5, by which ``(..., time)`` lies above A = 440.

    It is the circular mean of the spectral peaks' distances from equal temperament. A wide vibrato
    lingers at its extremes, so the centres of the peaks' paths decide if they differ and are surer.
    A long recording may come as its pieces.
    """
    pieces = waveform.detach().split(60 * RATE, -1) if isinstance(waveform, Tensor) else waveform
    left = ([n - i * 60 * RATE for n in lengths or ()] or None for i in count())
    peaks, centres = torch.stack([*map(_detuning, pieces, left)]).sum(0).unbind(1)
    agree = cosine_similarity(peaks, centres, 0, 1e-30) > 0.5
    x, y = peaks.where(agree | (peaks.norm(dim=0) > centres.norm(dim=0)), centres)
    return torch.atan2(y, x) / (2 * math.pi)


def _detuning(waveform: Tensor, lengths: Sequence[int] | None) -> Tensor:
    window = torch.hann_window(2048, dtype=waveform.dtype, device=waveform.device)
    bins = torch.arange(13, 300, device=waveform.device)  # 100 to 2300 Hz
    spectra = magnitude(stft(waveform, window, 1024)[..., 12:301, :])
    spectra = trimmed(spectra, frame_counts(lengths, 1024)).mT
    below, here, above = (spectra + 1e-20).log().unfold(-1, 3, 1).unbind(-1)
    offsets = ((above - below) / (4 * here - 2 * above - 2 * below + 1e-9)).clamp(-1, 1)
    steps = 12 * ((bins + offsets.nan_to_num()) * RATE / 2048 / 440).log2()
    weights = spectra[..., 1:-1] * ((here > below) & (here > above))
    # The mean over a third of a second, and over a little more than a semitone each way.
    near = ((bins[:, None] / bins).log2().abs() < 1.4 / 12).to(steps)
    total, weight = (near @ moving_average(own.mT, 5) for own in (weights * steps, weights))
    turns = 2 * math.pi * torch.stack([steps, (total / (weight + 1e-30)).mT])
    return torch.stack([(weights * part(turns)).sum((-2, -1)) for part in (torch.cos, torch.sin)])


def pitch_bands(waveform: Tensor, shift: Tensor) -> Tensor:
    """``(batch, frame, window, band)``: amplitudes of ``(batch, time)`` in thirds of a semitone.

    The bands of each item are raised by its `shift`, in semitones.
    """
    size, margin = 1000 * HOP, 8 * HOP
    stretches = pad(waveform, (margin, margin))
    starts = range(0, waveform.shape[-1] + 1, size)
    if len(starts) == 1:
        return _bands(waveform, shift)
    found = [_bands(stretches[:, start : start + size + 2 * margin], shift) for start in starts]
    return torch.cat([own[:, 8:-8][:, :1000] for own in found], 1)


def _bands(waveform: Tensor, shift: Tensor) -> Tensor:
    steps = torch.arange(BANDS, dtype=waveform.dtype, device=waveform.device)
    centres = to_hertz(LOWEST + (steps - 1) / STEPS + shift[:, None, None]) / RATE
    found = []
    for length, size in _WINDOWS:
        taper = torch.hann_window(length, dtype=waveform.dtype, device=waveform.device)
        window = pad(taper * 4 / length, [(size - length) // 2] * 2)
        widths = (centres * size * (2 ** (1 / 12 / STEPS) - 1)).clamp_min(1)
        low, high = (centres * size + 0.5 + side * widths for side in (-0.5, 0.5))
        power = reduced_stft(waveform, window, HOP, partial(band_powers, low=low, high=high))
        found.append((power.relu() / widths.clamp_max(1.5 * size / length) + 1e-30).sqrt())
    return torch.stack(found, 2)


def band_powers(spectra: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """The power of ``(batch, frame, bin)`` between the edges ``(batch, 1, band)``, in bins."""
    if kernel := bands_kernel(spectra, low):
        return kernel(spectra, low, high)
    # Summed from the top, where the power is least, so that rounding does not swamp it.
    above = pad(magnitude(spectra).square().flip(-1).cumsum(-1).flip(-1), (0, 2))
    return _at(above, low) - _at(above, high)


def compressed(bands: Tensor, frame_rate: float = RATE / HOP) -> Tensor:
    """From 0 to about 2: the logarithm of the 60 dB below the loudest sound within 1.5 s."""
    loudest = bands[:, :, 0].amax(-1)
    knee = (
        moving_maximum(loudest, round(1.5 * frame_rate)) + 0.02 * loudest.amax(-1, keepdim=True)
    ) / 1000 + 1e-12
    return (bands / knee[..., None, None]).log1p() / 3.5


def key_levels(bands: Tensor) -> Tensor:
    """``(batch, frame, key)``: the amplitude of each key's first three harmonics together."""
    power = pad(bands[:, :, 0].detach().square(), (0, 2 * 12 * STEPS))
    keys = (power.unflatten(-1, (-1, STEPS)).amax(-1) - 1e-29).relu()
    return (keys[..., :KEYS] + keys[..., 12 : KEYS + 12] + keys[..., 19 : KEYS + 19]).sqrt()


def stacked(bands: Tensor) -> Tensor:
    """``(batch, CHANNELS, frame, key)``: the bands at each key's harmonics, with channels last."""
    offsets = [round(12 * STEPS * math.log2(order)) for order in _ORDERS]
    padded = pad(bands, (-offsets[0], offsets[-1] + KEYS * STEPS - BANDS))
    places = [
        window * padded.shape[-1] + offset - offsets[0] + step
        for window in range(len(_WINDOWS))
        for offset in offsets
        for step in range(STEPS)
    ]
    keys = STEPS * torch.arange(KEYS, device=bands.device)
    index = (keys[:, None] + keys.new_tensor(places)).flatten().expand(*bands.shape[:2], -1)
    return padded.flatten(2).gather(2, index).unflatten(2, (KEYS, -1)).permute(0, 3, 1, 2)


def _at(values: Tensor, places: Tensor) -> Tensor:
    places = places.clamp_max(values.shape[-1] - 2)
    low = places.long().expand(-1, values.shape[1], -1)
    return values.gather(-1, low).lerp(values.gather(-1, low + 1), places.frac())
