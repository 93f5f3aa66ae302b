"""A plain synthesiser, with which to hear notes, strokes and beats."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from torchsep.labels.notes import Notes

_RELEASE = 0.03  # seconds
#: The pitch in hertz, the noise, and the seconds of decay.
_TAPS = {
    "kick": (60, 0.05, 0.07),
    "snare": (190, 1, 0.05),
    "toms": (110, 0.1, 0.1),
    "hi_hat": (0, 0.4, 0.02),
    "cymbals": (0, 0.3, 0.12),
    "bar": (1760, 0, 0.015),
    "beat": (880, 0, 0.015),
}


def tones(notes: Notes, length: int, sample_rate: int) -> Tensor:
    """``(1, length)``: each note as six harmonics that start clearly and then hold."""
    audio = torch.zeros(1, length)
    for onset, offset, midi, velocity in notes.rows():
        own = audio[0, round(onset * sample_rate) : round((offset + _RELEASE) * sample_rate)]
        time = torch.arange(len(own), dtype=torch.float64) / sample_rate
        hertz = 440 * 2 ** ((midi + float(notes.tuning) - 69) / 12)
        envelope = (time / 0.005).clamp_max(1) * ((offset - onset - time) / _RELEASE + 1).clamp(
            0, 1
        )
        envelope *= (velocity / 127) ** 2 * (0.1 + 0.1 * torch.exp(-time / 0.15))
        for order in range(1, min(6, int(sample_rate / 2 / hertz)) + 1):
            own += envelope * torch.sin(2 * math.pi * order * hertz * time) / order
    return audio


def taps(events: Iterable[tuple[float, str, int]], length: int, sample_rate: int) -> Tensor:
    """``(1, length)``: a short sound for each time, name among `_TAPS` and velocity."""
    time, audio = torch.arange(sample_rate // 2) / sample_rate, torch.zeros(1, length)
    noise = torch.randn(len(time) + 1, generator=torch.Generator().manual_seed(0)).diff() / 3
    sounds = {
        name: (torch.sin(2 * math.pi * hertz * time) + hiss * noise) * torch.exp(-time / decay)
        for name, (hertz, hiss, decay) in _TAPS.items()
    }
    for onset, name, velocity in events:
        own = audio[0, round(onset * sample_rate) :][: len(time)]
        own += (velocity / 127) ** 2 * sounds[name][: len(own)]
    return audio
