"""Mixtures made on the fly from solo recordings. The host draws them, and the device plays them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.training import augment
from torchsep.training.examples import Example, read_examples
from torchsep.training.excerpts import span

_OCTAVES = 10  # the knots of an equaliser, from 30 Hz up


@dataclass(frozen=True)
class Mixer:
    """Draws solos to be `played` together, at random levels, tunings and in random rooms.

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

    def draw(
        self, rng: Random, count: int, seconds: float, batch: int = 1
    ) -> tuple[list[Tensor], list[list[str]]]:
        """Takes of up to `count` different instruments, to be `played`; and their labels."""
        length, channels = self.length(seconds), 1 + (rng.random() < self.stereo)
        chosen = [self._choose(rng, count) for _ in range(batch)]
        rows = [row for own in chosen for row in self._takes(rng, own, length, channels)]
        columns = (torch.stack([*map(torch.as_tensor, own)]) for own in zip(*rows, strict=True))
        labels = [[self.examples[index].label for index in own] for own in chosen]
        return [own.unflatten(0, (batch, -1)) for own in columns], labels

    def length(self, seconds: float) -> int:
        """The samples of a mixture of about so many."""
        return int(next_fast_len(round(seconds * self.sample_rate), real=True))

    def _takes(self, rng: Random, chosen: list[int], length: int, channels: int) -> Iterator[Any]:
        """For each source its samples, speed, equaliser and room, and its channels' gains."""
        wet, rt60 = rng.random() < self.reverberant, math.exp(rng.uniform(-1.4, 1.2))
        direct_db, panned = rng.uniform(-15, 6), channels == 2 and (not wet or rng.random() < 0.5)
        timings: dict[object, tuple[float, float]] = {}
        for index in chosen:
            timing = rng.random(), 2 ** (rng.uniform(-self.semitones, self.semitones) / 12)
            start, speed = timings.setdefault(self.examples[index].beat, timing)
            solo, size = self.solos[index], span(length, self.semitones)
            first = round(start * max(0, len(solo) - length * speed))
            samples = solo[first:][:size]
            tilt = rng.gauss(0, self.colour_db / 4)
            colour = [rng.gauss(0, self.colour_db) + tilt * octave for octave in range(_OCTAVES)]
            tail = wet * 10 ** (-(direct_db + rng.gauss(0, 2)) / 20)
            room = tail, rt60, rng.uniform(1, 2.5), rng.uniform(0.002, 0.03)
            angle = math.pi / 2 * (rng.random() if panned and rng.random() > 0.35 else 0.5)
            level = 0.05 * 10 ** (rng.gauss(0, self.level_db) / 20)
            pan = [math.cos(angle), math.sin(angle)] if channels == 2 else [1]
            looped = samples.tile(math.ceil(size / len(samples)))[:size]
            yield looped, speed, colour, room, [level * own for own in pan]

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


def played(
    takes: Sequence[Tensor], length: int, sample_rate: int, seed: str | None = None
) -> Tensor:
    """The sources ``(batch, source, channel, length)`` that `Mixer.draw` chose, on their device.

    The rooms are made of noise, from the `seed` or else from torch's own generator.
    """
    samples, speeds, colours, rooms, gains = takes
    drawing = (
        torch.Generator(samples.device).manual_seed(Random(seed).getrandbits(32)) if seed else None
    )
    spectra = torch.fft.rfft(augment.speed(samples, speeds, length))
    hertz = torch.fft.rfftfreq(length, 1 / sample_rate).to(samples)
    spectra = spectra * augment.equaliser(colours, augment.octaves(hertz, _OCTAVES - 1))

    noise = samples.new_empty(*gains.shape, min(length, 2 * sample_rate)).normal_(generator=drawing)
    wet, *room = rooms[..., None, None].unbind(2)
    responses = 1 + torch.fft.rfft(wet * augment.reverb_tail(noise, sample_rate, *room), length)

    sources = torch.fft.irfft(spectra[..., None, :] * responses, length) * gains[..., None]
    sizes = sources.square().mean((2, 3), keepdim=True).sqrt() + 1e-12
    return sources * (gains.norm(dim=-1)[..., None, None] / sizes)


@dataclass(frozen=True)
class Drawn:
    """A batch of mixtures as arrays, which can leave a worker process."""

    takes: Sequence[Any]
    labels: list[list[str]]
    length: int
    sample_rate: int
    seed: str

    @classmethod
    def of(cls, mixer: Mixer, job: tuple[str, int], count: int, seconds: float) -> "Drawn":
        """`job` is one of `Run.batches`."""
        takes, labels = mixer.draw(Random(f"mixer {job[0]}"), count, seconds, job[1])
        arrays = [own.numpy() for own in takes]
        return cls(arrays, labels, mixer.length(seconds), mixer.sample_rate, job[0])

    def sources(self, device: torch.device) -> Tensor:
        takes = [torch.tensor(own).to(device) for own in self.takes]
        return played(takes, self.length, self.sample_rate, self.seed)
