"""Stream excerpts of multitrack songs from disk, and say how to remix them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random

import numpy as np
import soundfile
import torch
from torch import Tensor

from torchsep.audio.files.reading import read
from torchsep.dsp.polarity import downmix
from torchsep.dsp.resample import resample
from torchsep.errors import InputError
from torchsep.networks.stems import RATE
from torchsep.training.cache import fingerprint
from torchsep.training.examples import Example
from torchsep.training.excerpts import Pool
from torchsep.training.separation.songs import find_songs

#: Of an equaliser's curve, from 30 Hz to the top.
KNOTS = 12


@dataclass(frozen=True)
class Multitrack:
    """A song. Each of its `files` is known by the stems that it holds, which is mostly one."""

    files: dict[tuple[str, ...], Path]
    length: int

    def __len__(self) -> int:
        return self.length


def stems_of(path: Path) -> tuple[str, ...]:
    """``bass+drums.wav`` holds the sum of two stems."""
    return tuple(sorted(name.strip() for name in path.stem.lower().split("+")))


def song_examples(paths: Sequence[Path], out: Path) -> list[Example]:
    """An example for each song in `paths`; see `find_songs`."""
    found = []
    for root in paths:
        if not (songs := find_songs(root, out)):
            raise InputError(f"{root}: no songs; give each a folder with a file per stem")
        for first, *others in songs:
            stems = [stem for path in (first, *others) for stem in stems_of(path)]
            if twice := [stem for stem in stems if stems.count(stem) > 1]:
                raise InputError(f"{first.parent}: two files hold {twice[0]}; keep one")
            found.append(Example(first, "", str(root), companions=tuple(others)))
    return found


def stem_names(songs: Sequence[Example]) -> list[str]:
    """Those that occur, in sorted order."""
    paths = (path for own in songs for path in (own.path, *own.companions))
    stems = sorted({stem for path in paths for stem in stems_of(path)})
    if not 2 <= len(stems) <= 32:
        raise InputError(
            f"{songs[0].collection}: its songs have {len(stems)} kinds of stem "
            f"({', '.join(stems[:6])}); name them alike in every song, from 2 to 32 kinds"
        )
    return stems


def seekable(folder: Path, song: Example) -> Multitrack:
    """`song`, with a copy in `folder` of each file that cannot be read in place at 44.1 kHz."""
    files, length = {}, 0
    for path in (song.path, *song.companions):
        audio = read(path)  # all of it, so that damage shows before the training starts
        try:
            info = soundfile.info(path)
            found = info.samplerate, info.frames, info.channels <= 2, info.format in ("WAV", "FLAC")
        except soundfile.LibsndfileError:
            found = None
        files[stems_of(path)] = path
        if found != (RATE, audio.layout.length, True, True):
            folder.mkdir(parents=True, exist_ok=True)
            files[stems_of(path)] = copy = folder / f"{fingerprint(str(path))}.wav"
            waveform = audio.waveform if len(audio.waveform) <= 2 else downmix(audio.waveform)
            soundfile.write(copy, resample(waveform, audio.sample_rate, RATE).T, RATE, "FLOAT")
        length = max(length, round(audio.seconds * RATE))
    return Multitrack(files, length)


@dataclass(frozen=True)
class Augmentation:
    """How far a remix strays from its songs.

    Attributes:
        remix: The chance that a stem is taken from another song.
        drop: The chance that a stem is silent.
        semitones: The most by which a song is sped up or slowed down.
        gain, equaliser: Standard deviations, in dB.
        mono: The chance that the remix is folded to mono.
        even: The chance that its quiet stems are raised towards the loudest, by up to 24 dB.
        band: The chance that the stems which a song lacks come from one other song, in time.
    """

    remix: float
    drop: float
    semitones: float
    gain: float
    equaliser: float
    mono: float
    even: float = 0.0
    band: float = 0.0


class Remixes:
    """A dataset of `count` remixes, anew in each epoch. It only reads; the device does the rest.

    A batch has a slot for each stem. It is the slots' samples ``(batch, slot, 2, time)``, their
    speeds, the stems that each holds ``(batch, slot, stem)``, their 2 × 2 mixing matrices, their
    equalisers in dB, their bandwidths in hertz, and how hard each and then the mix is compressed.
    """

    def __init__(
        self,
        songs: Sequence[tuple[str, Multitrack]],
        stems: Sequence[str],
        *,
        odds: Mapping[str, float],
        length: int,
        augmentation: Augmentation,
        count: int,
        seed: int,
    ) -> None:
        self.stems, self.length, self.augmentation = stems, length, augmentation
        self.count, self.seed, self.epoch = count, seed, 0
        self.everything = Pool(songs, odds)
        self.pools = {s: Pool([own for own in songs if (s,) in own[1].files], odds) for s in stems}

    def __len__(self) -> int:
        return self.count

    def __getitems__(self, indices: list[int]) -> list[Tensor]:
        span = round(self.length * 2 ** (self.augmentation.semitones / 12)) + 12
        audio = np.zeros((len(indices), len(self.stems), 2, span), np.float32)
        rngs = (Random(f"{self.seed} {self.epoch} {index}") for index in indices)
        rows = [self._draw(rng, own) for rng, own in zip(rngs, audio, strict=True)]
        columns = (torch.tensor(own, dtype=torch.float32) for own in zip(*rows, strict=True))
        return [torch.from_numpy(audio), *columns]

    def _draw(self, rng: Random, audio: np.ndarray) -> list[list[object]]:
        how, first = self.augmentation, self.everything.pick(rng)
        together, mono = self._excerpt(first, rng), rng.random() < how.mono
        top = rng.choice([8000, 8000, 11000, 16000]) if rng.random() < 0.2 else RATE
        alone, slots = rng.choice(self.stems) if rng.random() < how.drop / 3 else None, []
        backing: Multitrack | None = None
        place = together
        banded = how.band and rng.random() < how.band
        for stem, samples in zip(self.stems, audio, strict=True):
            held = next((own for own in first.files if stem in own), None)
            song, (start, speed) = first, together
            borrows = held is None or (len(held) == 1 and rng.random() < how.remix)
            if held is None and backing and (stem,) in backing.files:
                song, held, (start, speed) = backing, (stem,), place
            elif borrows and self.pools[stem].recordings:
                song = self.pools[stem].pick(rng)
                start, speed = self._excerpt(song, rng)
                if banded and held is None and not backing:
                    backing, place = song, (start, speed)
                held = (stem,)
            held = held if held and held[0] == stem else ()  # a sum fills its first stem's slot
            if held and (stem == alone if alone else rng.random() >= how.drop):
                frames = round(self.length * speed) + 2
                block = soundfile.read(song.files[held], frames, start, dtype="float32")[0].T
                samples[:, : block.shape[-1]] = block
            slots.append(
                (
                    speed,
                    [name in held for name in self.stems],
                    _panned(rng, 10 ** (rng.gauss(0, how.gain) / 20), mono),
                    [rng.gauss(0, how.equaliser) for _ in range(KNOTS)],
                    min(top, rng.uniform(6000, 20000) if rng.random() < 0.2 else RATE),
                    rng.choice([0, rng.uniform(0, 0.25)]),
                )
            )
        if how.even and rng.random() < how.even:
            levels = np.sqrt(np.einsum("sct,sct->s", audio, audio)) + 1e-9
            audio *= ((levels.max() / levels).clip(1, 16) ** rng.uniform(0.5, 1))[:, None, None]
        limiter = rng.choice([0, rng.uniform(0, 0.45)])
        return [*map(list, zip(*slots, strict=True)), [limiter]]

    def _excerpt(self, song: Multitrack, rng: Random) -> tuple[int, float]:
        speed = 2 ** (self.augmentation.semitones * rng.triangular(-1, 1) / 12)
        return rng.randint(0, max(0, song.length - round(self.length * speed))), speed


def _panned(rng: Random, gain: float, mono: bool) -> list[list[float]]:
    """Perhaps narrower, swapped or off centre."""
    keep = 0.5 if mono else rng.choice([1, 0, 1, 0, rng.random()])
    tilt = 0 if mono or rng.random() < 0.85 else rng.uniform(-0.6, 0.6)
    left, right = gain * (1 - tilt), gain * (1 + tilt)
    return [[left * keep, left * (1 - keep)], [right * (1 - keep), right * keep]]
