"""Mix the stems of ``recipes.songs`` into a folder of short clips for each route of `auto`.

    python -m recipes.routes WORK OUT

Each clip follows from its number alone, and those already in OUT are kept.
"""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

from recipes import DATA, takes
from recipes.songs import RATE, effects
from recipes.songs.shelf import stem_files
from recipes.studio import levelled

_LENGTH = 3 * RATE
_SOLOS = sorted(set(takes.TAKES) - set(takes.UNSEEN["grouping"]))
_read = cache(effects.read)


class Shelf:
    """Random excerpts of the stems under `work`, in mono and at one level."""

    def __init__(self, work: Path, rng: Random) -> None:
        self.work, self.rng = work, rng

    def __call__(self, stem: str, *collections: str, spread: float = 0) -> np.ndarray:
        """Where the stem sounds. Its level strays by a deviation of `spread` dB."""
        while True:
            path = self.rng.choice(stem_files(self.work, self.rng.choice(collections), stem))
            start = self.rng.randint(0, max(0, soundfile.info(path).frames - _LENGTH))
            audio = soundfile.read(path, _LENGTH, start, dtype="float32", always_2d=True)[0].mean(1)
            if len(audio) == _LENGTH and audio.reshape(3, -1).std(1).min() > 0.005:
                return levelled(audio, self.rng.gauss(0, spread))


def _band(shelf: Shelf) -> np.ndarray:
    if shelf.rng.random() < 0.5:
        return shelf("bass+drums+other", "karaoke", "metal", "games", "records", "soundtracks")
    stems = shelf.rng.choice([["drums", "bass"], ["drums", "other"], ["drums", "bass", "other"]])
    return sum(shelf(stem, "rendered", "tight", "multitracks", spread=4) for stem in stems)


def _players(shelf: Shelf) -> np.ndarray:
    collections = "ensembles", "ensembles", "ensembles", "soloists", "guitars", "rendered"
    count = shelf.rng.choice([1, 1, 2])
    return sum(shelf("other", *collections, spread=3) for _ in range(count))


def song(shelf: Shelf) -> np.ndarray:
    """A band may hide a faint voice, so some without any count too."""
    rng = shelf.rng
    if rng.random() < 0.1:
        return _band(shelf)
    voice = shelf("vocals", "singing", "singing", "amateurs", "rockers", "karaoke", "multitracks")
    backing = rng.choices([_band, _players, percussion], [10, 9, 1])[0](shelf)
    return levelled(voice, rng.uniform(-8, 6)) + levelled(backing)


def pitched(shelf: Shelf) -> np.ndarray:
    rng = shelf.rng
    if rng.random() < 0.25:
        drums = rng.choice([kit, percussion])(shelf)
        return levelled(_players(shelf), rng.uniform(-10, 6)) + levelled(drums)
    return (_band if rng.random() < 0.12 else _players)(shelf)


def kit(shelf: Shelf) -> np.ndarray:
    return shelf("drums", "rendered", "rendered", "tight", "tight", "multitracks")


def percussion(shelf: Shelf) -> np.ndarray:
    rng, audio = shelf.rng, 0
    if rng.random() < 0.15:
        return shelf("drums", "sambas")
    room = rng.choice(sorted(DATA.glob("rooms-train/*"))) if rng.random() < 0.35 else None
    for solo in map(_read, rng.sample(_SOLOS, rng.choice([1, 2, 2, 3, 4]))):
        solo = np.resize(solo[rng.randrange(len(solo) // 2) :], 2 * _LENGTH)
        audio += levelled(effects.sped(solo, rng.uniform(-3, 3))[:_LENGTH], rng.gauss(0, 3))
    return fftconvolve(audio, _read(room)[: 2 * RATE])[:_LENGTH] if room else audio


#: How many clips each route gets.
ROUTES: dict[Callable[[Shelf], np.ndarray], int] = {
    song: 5000,
    pitched: 4000,
    kit: 1500,
    percussion: 1500,
}


def main(work: Path, out: Path) -> None:
    for make, count in ROUTES.items():
        (folder := out / make.__name__).mkdir(parents=True, exist_ok=True)
        for number in range(count):
            if not (path := folder / f"{number:04}.wav").exists():
                audio = resample_poly(
                    make(Shelf(work, Random(f"{folder.name} {number}"))), 160, 441
                )
                soundfile.write(
                    partial := out / ".partial.wav", 0.9 * audio / abs(audio).max(), 16000
                )
                partial.rename(path)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
