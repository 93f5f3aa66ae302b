"""Mixtures made on the fly from solo recordings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.training.classification.augment import equaliser, excerpt, room_response
from torchsep.training.examples import Example, read_examples


@dataclass(frozen=True)
class Mixer:
    """Draws solos and plays them together, at random levels, tunings and in random rooms.

    Solos of one collection whose names end alike after the last hyphen are taken to share a beat,
    and are often played in step, as an ensemble would.

    Attributes:
        examples: The solos.
        solos: Their samples, in mono.
        sample_rate: That of `solos`.
        semitones: The most by which a solo is sped up or slowed down.
        level_db: The spread of the sources' levels.
        colour_db: The spread of each source's equalisation.
        reverberant: The share of mixtures that are played in a room.
        stereo: The share of mixtures that have two channels.
    """

    examples: Sequence[Example]
    solos: Sequence[Tensor]
    sample_rate: int
    semitones: float = 5.0
    level_db: float = 3.5
    colour_db: float = 4.0
    reverberant: float = 0.45
    stereo: float = 0.0

    @classmethod
    def of(cls, examples: Sequence[Example], sample_rate: int, **settings: float) -> "Mixer":
        solos = [
            resample(downmix(a.waveform)[0], a.sample_rate, sample_rate)
            for a in read_examples(examples)
        ]
        return cls(examples, solos, sample_rate, **settings)

    def draw(self, rng: Random, count: int, seconds: float) -> tuple[Tensor, list[str]]:
        """Up to `count` different instruments, ``(source, channel, time)``, and their labels."""
        chosen = self._choose(rng, count)
        length = next_fast_len(round(seconds * self.sample_rate), real=True)
        channels = 1 + (rng.random() < self.stereo)
        rt60 = math.exp(rng.uniform(-1.4, 1.2)) if rng.random() < self.reverberant else 0
        direct_db, panned = rng.uniform(-15, 6), channels == 2 and (not rt60 or rng.random() < 0.5)
        timings: dict[object, tuple[float, float]] = {}
        sources = []
        for index in chosen:
            timing = rng.random(), 2 ** (rng.uniform(-self.semitones, self.semitones) / 12)
            start, speed = timings.setdefault(self.examples[index].beat, timing)
            # One FFT does the resampling, the equaliser and the room.
            played = excerpt(
                self.solos[index], start, next_fast_len(round(length * speed), real=True)
            )
            spectrum = torch.fft.rfft(played)[: length // 2 + 1]
            spectrum = spectrum * equaliser(rng, len(spectrum), self.sample_rate, self.colour_db)
            if rt60:
                room = room_response(
                    rng, channels, self.sample_rate, rt60, direct_db + rng.gauss(0, 2)
                )
                spectrum = spectrum * torch.fft.rfft(room, length)[:, : len(spectrum)]
            source = torch.fft.irfft(spectrum, length).expand(channels, -1)
            if panned:
                angle = math.pi / 2 * (0.5 if rng.random() < 0.35 else rng.random())
                source = source * torch.tensor([[math.cos(angle)], [math.sin(angle)]])
            sources.append(
                source * 10 ** (rng.gauss(0, self.level_db) / 20) / (source.std() + 1e-12)
            )
        return 0.05 * torch.stack(sources), [self.examples[index].label for index in chosen]

    def _choose(self, rng: Random, count: int) -> list[int]:
        everyone = list(enumerate(self.examples))
        collection = rng.choice(
            list(dict.fromkeys(example.collection for example in self.examples))
        )
        chosen = [rng.choice([i for i, example in everyone if example.collection == collection])]
        beat, kinship = self.examples[chosen[0]].beat, rng.random()
        for _ in range(count - 1):
            taken = {self.examples[index].label for index in chosen}
            others = [(i, example) for i, example in everyone if example.label not in taken]
            in_step = [i for i, example in others if kinship < 0.65 and example.beat == beat]
            related = [i for i, e in others if kinship < 0.85 and e.collection == collection]
            if others:
                chosen.append(rng.choice(in_step or related or [i for i, _ in others]))
        return chosen
