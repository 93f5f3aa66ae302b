"""Random changes that a recording's room, microphone and tuning might have made."""

import math
from random import Random

import torch
from torch import Tensor
from torch.nn.functional import normalize

from torchsep.dsp.polarity import downmix
from torchsep.training.classification.gear import in_other_rooms, through_codecs
from torchsep.training.speeds import at_speeds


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
