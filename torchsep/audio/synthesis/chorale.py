"""A synthesised chorale, for the demo and for examples that need no recordings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, groupby

import torch
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.audio.synthesis.samba import balanced
from torchsep.errors import check_choice

_EIGHTH = 0.36  # seconds


@dataclass(frozen=True)
class _Player:
    """A line with a key for each eighth, and the instrument that plays it.

    Harmonics fall by `slope`, the even ones are scaled by `even`, and a resonance at `formant`
    hertz lifts those near it. `vibrato` is in semitones.
    """

    line: str
    slope: float
    even: float
    formant: float
    vibrato: float

    def sound(
        self, key: int, seconds: float, sample_rate: int, generator: torch.Generator
    ) -> Tensor:
        t = torch.arange(round((seconds + 0.1) * sample_rate), dtype=torch.float64) / sample_rate
        sharp, loud, swell = torch.randn(3, generator=generator).tolist()
        waver = self.vibrato * (t / 0.3).clamp_max(1) * torch.sin(2 * math.pi * 5.6 * t)
        hertz = 440 * 2 ** ((key - 69 + 0.04 * sharp + waver) / 12)
        phase, tone = 2 * math.pi * hertz.cumsum(0) / sample_rate, torch.zeros_like(t)
        for order in range(1, min(24, int(0.45 * sample_rate / hertz.max())) + 1):
            resonance = 1 + 5 / (1 + (3 * math.log2(order * hertz[0] / self.formant)) ** 2)
            level = resonance * order**-self.slope * (1 if order % 2 else self.even)
            tone += level * torch.sin(order * phase)
        envelope = (t / 0.04).clamp_max(1) * torch.exp(-(t - seconds + 0.03).relu() / 0.025)
        breath = 0.01 * torch.randn(len(t), generator=generator)
        return (
            (tone / tone.std() + breath) * envelope * (0.1 * loud + 0.2 * swell * t).exp()
        ).float()


_PLAYERS = {
    "bassoon": _Player(
        "48 48 47 47 45 45 40 40 41 41 38 38 43 43 43 41 40 40 41 43 48 48", 1.3, 1, 480, 0
    ),
    "horn": _Player(
        "55 55 55 55 57 57 59 59 57 57 57 60 60 60 59 59 60 60 57 59 55 55", 2.4, 1, 380, 0
    ),
    "clarinet": _Player(
        "64 64 62 62 60 62 64 64 65 64 65 65 62 62 62 62 67 67 65 62 64 64", 1.2, 0.1, 1500, 0
    ),
    "violin": _Player(
        "72 74 79 79 76 76 79 76 72 72 74 77 79 77 74 71 72 76 74 71 72 72", 1, 1, 2800, 0.2
    ),
}


@entrance()
def chorale(
    instruments: Sequence[str] = ("bassoon", "violin"),
    *,
    seconds: float = 10.0,
    sample_rate: int = 44100,
    seed: int = 0,
) -> Tensor:
    """A chorale as mono sources ``(source, 1, time)`` of equal power.

    The instruments are ``bassoon``, ``horn``, ``clarinet`` and ``violin``, from the lowest up.

    Example:
        >>> chorale(["bassoon", "clarinet", "violin"], seconds=1).shape
        torch.Size([3, 1, 44100])
    """
    generator = torch.Generator().manual_seed(seed)
    sources = torch.zeros(len(instruments), round(seconds * sample_rate))
    for source, name in zip(sources, instruments, strict=True):
        player, time = _PLAYERS[check_choice("instrument", name, _PLAYERS)], 0.1
        for key, eighths in groupby(cycle(player.line.split())):
            if time >= seconds:
                break
            length = _EIGHTH * len(list(eighths))
            start = time + 0.012 * float(torch.randn(1, generator=generator))
            sound = player.sound(int(key), length, sample_rate, generator)
            span = source[round(start * sample_rate) :][: len(sound)]
            span += sound[: len(span)]
            time += length
    return balanced(sources)
