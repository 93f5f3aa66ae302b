"""A plain synthesiser, with which to hear notes."""

import math

import torch
from torch import Tensor

from torchsep.labels.notes import Notes

_RELEASE = 0.03  # seconds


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
