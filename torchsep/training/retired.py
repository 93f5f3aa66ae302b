"""Augmentations of one example on the host, which release 0.2 had. No recipe uses them."""

import math
from random import Random

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from torchsep.dsp.scales import bin_frequencies, interpolation
from torchsep.training.excerpts import Samples, cut


def equaliser(rng: Random, bins: int, sample_rate: int, depth: float) -> Tensor:
    """A smooth gain curve over `bins` that wanders by about `depth` dB."""
    octaves = torch.arange(10.0)
    gains = torch.tensor([rng.gauss(0, depth) for _ in octaves]) + rng.gauss(0, depth / 4) * octaves
    coarse = interpolation(30 * 2**octaves, bin_frequencies(2049, sample_rate, gains)) @ gains
    curve = torch.nn.functional.interpolate(coarse[None, None], bins, mode="linear")[0, 0]
    return 10 ** ((curve - gains.mean()) / 20)


def room_response(
    rng: Random, channels: int, sample_rate: int, rt60: float, direct_db: float
) -> Tensor:
    """``(channel, time)``: the direct sound, and a tail of noise whose highs die away sooner."""
    generator = torch.Generator().manual_seed(rng.getrandbits(32))
    time = torch.arange(round(min(rt60, 2) * sample_rate)) / sample_rate
    noise = torch.randn(channels, len(time), generator=generator)
    low = torch.nn.functional.avg_pool1d(noise, 9, 1, 4)
    decay = math.log(1000) * time / rt60
    tail = low * torch.exp(-decay) + (noise - low) * torch.exp(-rng.uniform(1, 2.5) * decay)
    tail = tail * (time > rng.uniform(0.002, 0.03))
    response = tail / tail.norm(dim=-1, keepdim=True)
    response[:, 0] = 10 ** (direct_db / 20)
    return response


def excerpt(waveform: Tensor, start: float, length: int) -> Tensor:
    """`length` samples from the share `start` of what is spare. A short recording is looped."""
    first = round(start * max(0, waveform.shape[-1] - length))
    return waveform.tile(math.ceil(length / waveform.shape[-1]))[..., first : first + length]


def sped(
    rng: Random, samples: Samples, length: int, semitones: float, *, first: bool = False
) -> tuple[Tensor, int, float]:
    """An excerpt of `length`, up to `semitones` faster or slower; its start; its speed.

    With `first` it starts at the beginning, and so keeps a note's attack.
    """
    span = next_fast_len(round(length * 2 ** (rng.uniform(-semitones, semitones) / 12)))
    start = 0 if first else rng.randint(0, max(0, samples.shape[-1] - span))
    spectrum = np.fft.rfft(cut(samples, start, span).numpy())
    played = torch.from_numpy(np.fft.irfft(spectrum, length) * np.float32(length / span)).float()
    return played, start, span / length
