"""Random changes that a recording's room, microphone and tuning might have made."""

import math
from random import Random

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchsep.dsp.polarity import downmix
from torchsep.dsp.scales import bin_frequencies, interpolation
from torchsep.training.classification.gear import at_speeds, in_other_rooms, through_codecs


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


def rerecord(waveform: Tensor, sample_rate: int, rng: Random) -> Tensor:
    """Each of ``(..., channel, time)`` in another tuning and room, as a 16-bit file would hold it.

    All are made at once, on their device.
    """
    mono = downmix(waveform).reshape(-1, waveform.shape[-1])
    draws = [(2 ** (rng.uniform(-1, 1) / 12), 10 ** rng.uniform(-2, -0.1)) for _ in mono]
    speeds, peaks = mono.new_tensor(draws).T
    generator = torch.Generator(mono.device).manual_seed(rng.getrandbits(32))
    played = in_other_rooms(at_speeds(mono, speeds, mono.shape[1]), sample_rate, generator)
    if coded := [row for row in range(len(mono)) if rng.random() < 0.25]:
        played[coded] = through_codecs(played[coded], generator)
    played = (normalize(played, math.inf) * peaks[:, None] * 2**15).round() / 2**15
    return played.view(*waveform.shape[:-2], 1, -1).expand_as(waveform)
