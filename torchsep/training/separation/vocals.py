"""Train the `VocalNetwork` on remixes of songs whose vocals are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import normalize, pad

from torchsep.audio.files.reading import Audio, read
from torchsep.audio.files.tracks import read_like
from torchsep.errors import InputError
from torchsep.features.pitch import HarmonicPitch
from torchsep.labels.events import read_pitch
from torchsep.labels.files import label_file
from torchsep.networks.vocals import BINS, PITCHES, RATE, VocalNetwork, cues, pitch_step
from torchsep.training import augment
from torchsep.training.examples import Example
from torchsep.training.excerpts import ExcerptRecipe, Samples, at_rate, packed, span, stretch
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.songs import find_songs
from torchsep.training.system import Batch, System

_HOP = 320
_CURVE_RATE = 100  # values of a pitch curve in a second


@dataclass(frozen=True)
class Song:
    """Stems ``(channel, time)``, each with its level while it sounds, and the voice's pitch."""

    vocals: Samples
    accompaniment: Samples
    levels: tuple[float, float]
    hertz: NDArray[np.float32]

    def __len__(self) -> int:
        return self.vocals.shape[1]


class Unmixing(System):
    """Batches are samples ``(batch, 3, channel, time)`` of a voice and two bands, and their speeds.

    Then come matrices that mix their channels, two equalisers, and the voice's hertz.
    """

    network: VocalNetwork
    stems = ("vocals",)

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        samples, speeds, matrices, colour, hertz = batch
        with torch.autocast(samples.device.type, enabled=False):
            length = (hertz.shape[1] - 1) * _HOP
            played = matrices @ augment.speed(samples, speeds[..., None], length)
            stems = torch.stack([played[:, 0], played[:, 1:].sum(1)], 1)
            places = torch.linspace(0, 1, BINS, device=colour.device).sqrt()
            gains = augment.equaliser(colour, places)[:, :, None, None]
            spectra = self.network.framing(RATE)(stems).mT[..., :BINS] * gains
            voice, mixture = spectra[:, 0], spectra.sum(1)
            heard = cues(mixture.mT)
            # The error of a mask m is m²·|x|² − 2m·Re(x v*) + |v|².
            power, cross, own = (
                (a * b.conj()).real.sum(1)
                for a, b in ((mixture, mixture), (mixture, voice), (voice, voice))
            )
        found = self.network(self.lowered(heard))
        floor = 0.003 * power.sum((1, 2)) + 1e-12

        def error(logits: Tensor) -> Tensor:
            mask = logits.float().sigmoid()
            return (mask * (mask * power - 2 * cross) + own).relu()

        refined, drafted = error(found.mask), error(found.draft)
        self.tally(own.sum((1, 2))[:, None], refined.sum((1, 2))[:, None])
        decibels = [10 * (e.sum((1, 2)) / floor + 1).log10().mean() for e in (refined, drafted)]
        # Energy alone would neglect the quiet bins, which hold the voice's consonants.
        weights = (power + floor[:, None, None] / power[0].numel()).pow(-0.7)
        quiet = (
            (refined * weights).sum((1, 2)) / (power * weights).sum((1, 2)).clamp_min(1e-12)
        ).mean()

        steps = torch.arange(PITCHES, device=hertz.device)
        targets = torch.exp(-0.5 * ((steps - pitch_step(hertz)[..., None]) / 0.7) ** 2)
        targets = normalize(torch.cat([targets, hertz[..., None] == 0], -1), 1, -1, 1e-3)
        pitch = -(targets * found.pitch.float().log_softmax(-1)).sum(-1).mean()
        snr = 10 * ((own.sum((1, 2)) + floor) / (refined.sum((1, 2)) + floor)).log10().mean()
        loss = decibels[0] + 0.2 * decibels[1] + 10 * quiet + pitch
        return {"loss": loss, "SNR": snr, "pitch loss": pitch}


@dataclass(frozen=True)
class VocalsRecipe(ExcerptRecipe[Song]):
    """Each excerpt is one song's voice over another's band, at other speeds, levels and colours."""

    def find(self, paths: Sequence[Path], out: Path) -> list[Example]:
        """Folders with ``vocals`` and any other stems. A ``vocals.f0.csv`` is optional."""
        found: list[Example] = []
        for root in paths:
            count = len(found)
            for stems in find_songs(root, out):
                if vocals := next((path for path in stems if path.stem.lower() == "vocals"), None):
                    if not (rest := [path for path in stems if path != vocals]):
                        raise InputError(f"{vocals.parent}: only vocals; add the other stems")
                    curve = label_file(vocals.parent, vocals.stem, "f0")
                    others = (*rest, curve) if curve else tuple(rest)
                    found.append(
                        Example(vocals, "f0" if curve else "", str(root), companions=others)
                    )
            if len(found) == count:
                raise InputError(
                    f"{root}: no songs; give each a folder with vocals.wav and its other stems"
                )
        return found

    def train(self, run: Run) -> Trained:
        return self.fitted(Unmixing, VocalNetwork, run)

    def prepare(self, example: Example) -> Song:
        voice, others = read(example.path), example.companions[: -1 if example.label else None]
        band = read_like(others, voice.layout, example.path).sum(0)
        vocals, accompaniment = (
            at_rate(Audio(x, voice.sample_rate), RATE, 2) for x in (voice.waveform, band)
        )
        if example.label:
            times, hertz = read_pitch(example.companions[-1], voice.seconds, example.path.stem)
            grid = np.arange(voice.seconds * _CURVE_RATE) / _CURVE_RATE
            curve = hertz[np.interp(grid, times, np.arange(len(times))).round().astype(int)]
        else:
            tracker = HarmonicPitch(lowest=65, highest=1200, threshold=0.3, silence_db=35)
            stretches = vocals.split(60 * RATE, -1)
            curve = torch.cat(
                [tracker(x, RATE).hertz[0, : 60 * _CURVE_RATE] for x in stretches]
            ).numpy()
        levels = _level(vocals), _level(accompaniment)
        return Song(packed(vocals), packed(accompaniment), levels, curve.astype(np.float32))

    def draw(self, rng: Random, pick: Callable[[], Song]) -> list[Tensor]:
        length = round(self.seconds * RATE / _HOP) * _HOP
        sung, played, more = pick(), pick(), pick()
        vocals, start, speed = stretch(rng, sung.vocals, length, 2.5)
        first, second = (stretch(rng, own.accompaniment, length, 4) for own in (played, more))
        vocals = pad(vocals, (0, span(length, 4) - vocals.shape[1]))
        samples = torch.stack([own.expand(2, -1) for own in (vocals, first[0], second[0])])
        gain = 10 ** (rng.gauss(0, 3.5) / 20) * (rng.random() > 0.04)
        extra = rng.uniform(0.3, 1) * (rng.random() < 0.3)
        gains = torch.tensor([gain / sung.levels[0], 1 / played.levels[1], extra / more.levels[1]])
        mono = (sung.vocals.shape[0] == 1 and rng.random() < 0.8) or rng.random() < 0.3
        matrices = gains[:, None, None] * (torch.full((2, 2), 0.5) if mono else torch.eye(2))

        places = (start + speed * np.arange(0, length + 1, _HOP)) * _CURVE_RATE / RATE
        hertz = np.r_[sung.hertz, 0][places.round().astype(int).clip(0, len(sung.hertz))] * speed
        colour = torch.tensor([[rng.gauss(0, 2.6) for _ in range(8)] for _ in range(2)])
        speeds = torch.tensor([speed, first[2], second[2]])
        return [
            samples,
            speeds,
            matrices,
            colour,
            torch.tensor(hertz * bool(gain), dtype=torch.float32),
        ]


def _level(waveform: Tensor) -> float:
    power = (
        pad(waveform, (0, -waveform.shape[1] % RATE))
        .square()
        .view(len(waveform), -1, RATE)
        .mean((0, 2))
    )
    return float(power[power >= 0.02 * power.max()].mean().sqrt()) + 1e-6
