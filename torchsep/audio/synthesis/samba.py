"""Synthesised samba percussion, for the demo and for examples that need no recordings."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.errors import check_choice

_BEATS_PER_MINUTE = 100
#: Where the four sixteenths fall within a beat. Samba players rush the last two.
_SWING = (0.0, 0.25, 0.46, 0.71)
#: The modes of an ideal membrane, over the lowest.
_MEMBRANE = (1.0, 1.59, 2.14, 2.30, 2.65, 2.92)
_BELL = (1.0, 2.32, 3.06, 4.25, 5.4)


@dataclass(frozen=True)
class _Stroke:
    """Decaying modes, whose pitch sags by `glide` as the skin relaxes, and a burst of noise."""

    hertz: float
    modes: tuple[float, ...]
    decay: float
    noise: float
    noise_hertz: float
    noise_decay: float
    glide: float = 0.0
    attack: float = 0.0005
    level: float = 1.0

    def player(self, sample_rate: int, generator: torch.Generator) -> Callable[[], Tensor]:
        """Each call gives the stroke with other noise."""
        t = torch.arange(round(7 * max(self.decay, self.noise_decay) * sample_rate)) / sample_rate
        phase = 2 * math.pi * self.hertz * (t + self.glide * 0.04 * (1 - torch.exp(-t / 0.04)))
        tone = torch.zeros_like(t)
        for ratio in self.modes:
            if ratio * self.hertz < 0.45 * sample_rate:
                tone += torch.sin(ratio * phase) * torch.exp(-t * ratio / self.decay) / ratio**1.5
        octaves = (torch.fft.rfftfreq(len(t), 1 / sample_rate) / self.noise_hertz).log2()
        band, rise = torch.exp(-octaves.square()), 1 - torch.exp(-t / self.attack)
        fall = torch.exp(-t / self.noise_decay)

        def play() -> Tensor:
            white = torch.fft.rfft(torch.randn(len(t), generator=generator))
            noise = torch.fft.irfft(white * band, len(t))
            return self.level * (tone + self.noise * noise / noise.std() * fall) * rise

        return play


#: Two bars in sixteenths, and the stroke each letter stands for.
_PARTS = {
    "surdo": (
        "m...O..mm...O.O.",
        {
            "O": _Stroke(62, _MEMBRANE, 0.28, 0.12, 250, 0.012, glide=0.3, attack=0.002),
            "m": _Stroke(72, _MEMBRANE, 0.07, 0.2, 300, 0.012, glide=0.3, attack=0.002, level=0.7),
        },
    ),
    "tamborim": (
        "X.X.XX.X.X.X.XXt",
        {
            "X": _Stroke(690, _MEMBRANE, 0.045, 0.7, 3500, 0.009, glide=0.05),
            "t": _Stroke(640, _MEMBRANE, 0.025, 0.4, 2000, 0.006, level=0.4),
        },
    ),
    "agogo": (
        "H.H.LL.H.H.LL.L.",
        {
            "H": _Stroke(1110, _BELL, 0.16, 0.1, 5000, 0.002),
            "L": _Stroke(835, _BELL, 0.18, 0.1, 5000, 0.002),
        },
    ),
    "shaker": (
        "XxxXXxxXXxxXXxxX",
        {
            "X": _Stroke(0, (), 0.01, 1, 7500, 0.025, attack=0.012),
            "x": _Stroke(0, (), 0.01, 1, 6500, 0.02, attack=0.015, level=0.45),
        },
    ),
}


@entrance()
def samba(
    instruments: Sequence[str] = ("surdo", "tamborim"),
    *,
    seconds: float = 10.0,
    sample_rate: int = 44100,
    seed: int = 0,
) -> Tensor:
    """A samba groove as mono sources ``(source, 1, time)`` of equal power.

    The instruments are ``surdo``, ``tamborim``, ``agogo`` and ``shaker``. Timing and strength
    vary from stroke to stroke, as a player's do.

    Example:
        >>> samba(["surdo", "agogo"], seconds=1).shape
        torch.Size([2, 1, 44100])
    """
    generator = torch.Generator().manual_seed(seed)
    sources = torch.zeros(len(instruments), round(seconds * sample_rate))
    for source, name in zip(sources, instruments, strict=True):
        pattern, strokes = _PARTS[check_choice("instrument", name, _PARTS)]
        players = {letter: own.player(sample_rate, generator) for letter, own in strokes.items()}
        for step in range(math.ceil(4 * seconds * _BEATS_PER_MINUTE / 60)):
            if play := players.get(pattern[step % len(pattern)]):
                late, loud = torch.randn(2, generator=generator).tolist()
                time = 0.05 + (step // 4 + _SWING[step % 4]) * 60 / _BEATS_PER_MINUTE + 0.004 * late
                sound = play() * math.exp(0.15 * loud)
                span = source[round(time * sample_rate) :][: len(sound)]
                span += sound[: len(span)]
    return balanced(sources)


def balanced(sources: Tensor) -> Tensor:
    """``(source, time)`` as ``(source, 1, time)``, at equal power, with a sum that cannot clip."""
    sources = sources / sources.std(-1, keepdim=True).clamp_min(1e-9)
    return 0.9 * sources[:, None] / sources.abs().sum(0).max().clamp_min(1e-9)
