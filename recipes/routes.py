"""Mix stems and finished music into a folder of short clips for each class of the `routes` model.

    python -m recipes.routes OUT STEMS RECORDS [synthesised]

STEMS and RECORDS are what ``recipes.songs routes`` and ``recipes.records`` wrote. Each clip
follows from its number alone, and those already in OUT are kept.
"""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from random import Random

import numpy as np
import soundfile
from scipy.signal import resample_poly

from recipes import takes
from recipes.songs.stems import stem_files
from recipes.studio import compressed, levelled
from torchsep.audio import samba

_RATE = 16000
_LENGTH = 3 * _RATE
_SOLOS = sorted(set(takes.TAKES) - set(takes.UNSEEN["grouping"]))


@cache
def _read(path: Path) -> np.ndarray:
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return resample_poly(audio.mean(1), _RATE, rate).astype(np.float16)


class Excerpts:
    """Random excerpts of the stems under `folders`, in mono and at one level."""

    def __init__(self, folders: tuple[Path, ...], rng: Random) -> None:
        self.folders, self.rng = folders, rng

    def __call__(self, stem: str, *collections: str) -> np.ndarray:
        return self.of(stem_files(self.folders, self.rng.choice(collections), stem))

    def of(self, paths: list[Path]) -> np.ndarray:
        """Of one of these files, where it sounds, a little faster or slower."""
        while True:
            audio, step = _read(self.rng.choice(paths)), self.rng.choice([20, 20, 18, 19, 21, 22])
            start = self.rng.randint(0, max(0, len(audio) - _LENGTH * step // 20))
            audio = resample_poly(
                audio[start:][: _LENGTH * step // 20].astype(np.float32), 20, step
            )
            if len(audio) == _LENGTH and audio.reshape(3, -1).std(1).min() > 0.004:
                return levelled(audio)

    def together(self, collection: str, *stems: str) -> np.ndarray:
        """Stems of one song, in time."""
        while True:
            folder = self.rng.choice(stem_files(self.folders, collection, stems[0])).parent
            paths = [folder / f"{stem}.wav" for stem in stems]
            each = [_read(path).astype(np.float32) for path in paths if path.exists()]
            start = self.rng.randint(0, max(0, min(map(len, each)) - _LENGTH))
            each = [own[start:][:_LENGTH] for own in each]
            if len(each) > 1 and all(len(own) == _LENGTH and own.std() > 0.002 for own in each):
                return self.mixed(*each)

    def mixed(self, *signals: np.ndarray) -> np.ndarray:
        return levelled(sum(levelled(own, self.rng.gauss(0, 3)) for own in signals))

    def pick(self, odds: dict[Callable[[], np.ndarray], float]) -> np.ndarray:
        return levelled(self.rng.choices([*odds], [*odds.values()])[0]())


def _rhythm_section(x: Excerpts) -> np.ndarray:
    stems = x.rng.choice([["drums", "bass"], ["drums", "other"], *[["drums", "bass", "other"]] * 4])
    return x.pick(
        {
            lambda: x("mixture", "instrumentals"): 6,
            lambda: x("mixture", "unsung"): 1.5,
            lambda: x("bass+drums+other", "metal"): 0.7,
            lambda: x.together("rendered", *stems): 2,
            lambda: x.together("multitracks", *stems): 1.5,
            lambda: x.together("electronic", "drums", "other"): 0.8,
            lambda: x.mixed(
                kit(x), x("other", "guitars", "metal"), x("bass", "guitars", "multitracks")
            ): 1,
            lambda: x.mixed(kit(x), _players(x)): 1.2,
        }
    )


def _players(x: Excerpts) -> np.ndarray:
    return x.pick(
        {
            lambda: x("other", "ensembles"): 5,
            lambda: x.mixed(x("other", "ensembles", "soloists"), x("other", "ensembles")): 1,
            lambda: x("other", "soloists", "soloists", "guitars", "rendered"): 2.5,
            lambda: x("mixture", "orchestras"): 3.5,
            lambda: x("mixture", "unaccompanied"): 2,
        }
    )


def song(x: Excerpts) -> np.ndarray:
    """A voice over anything, from far below it to far above."""
    if x.rng.random() < 0.22:
        return x("mixture", "sung")
    voices = "singing", "singing", "singing", "rockers", "rockers", "karaoke", "multitracks"
    voice = x("vocals", *voices, "actors", "electronic")
    backing = x.pick(
        {
            lambda: _rhythm_section(x): 8,
            lambda: x("bass+drums+other", "karaoke"): 2,
            lambda: x("other", "guitars", "guitars", "multitracks", "rendered"): 4,
            lambda: _players(x): 2,
            lambda: kit(x): 2.2,
            lambda: percussion(x): 0.8,
        }
    )
    return levelled(voice, x.rng.triangular(-13, 15, 0)) + backing


def band(x: Excerpts) -> np.ndarray:
    """A rhythm section without a singer, and at times with a lead instrument."""
    if x.rng.random() < 0.75:
        return _rhythm_section(x)
    return _rhythm_section(x) + levelled(
        x("other", "soloists", "guitars", "metal"), x.rng.uniform(-4, 8)
    )


def pitched(x: Excerpts) -> np.ndarray:
    """Players or a choir, with no more than hand percussion."""
    return x.pick(
        {
            lambda: _players(x): 7.5,
            lambda: x("other", "choirs"): 2,
            lambda: x.mixed(_players(x), percussion(x)): 0.6,
        }
    )


def kit(x: Excerpts) -> np.ndarray:
    pieces = "kick", "snare", *x.rng.sample(["hi_hat", "hi_hat", "cymbals", "toms"], 1)
    return x.pick(
        {
            lambda: x("drums", "kits"): 3,
            lambda: x(
                "drums", "rendered", "rendered", "multitracks", "multitracks", "electronic"
            ): 5,
            lambda: x.together("drummers", *pieces): 2.5,
        }
    )


def percussion(x: Excerpts) -> np.ndarray:
    count = x.rng.choice([1, 2, 2, 2, 3, 3, 4])
    return x.pick(
        {
            lambda: x.mixed(*(x.of(_SOLOS) for _ in range(count))): 6,
            lambda: x("drums", "sambas"): 2,
            lambda: x("percussion", "percussionists"): 1.5,
            lambda: x.mixed(x.of(_SOLOS), x("percussion", "percussionists")): 1,
        }
    )


def synthesised(x: Excerpts) -> np.ndarray:
    """Percussion from the package's own synthesiser, whose pure tones pass for a band's."""
    names = x.rng.sample(["surdo", "agogo", "tamborim", "shaker"], x.rng.choice([2, 2, 3, 3, 4]))
    solos = samba(names, seconds=6, sample_rate=_RATE, seed=x.rng.randint(100, 10**6))
    return x.mixed(*solos[:, 0, x.rng.choice([0, x.rng.randrange(_LENGTH)]) :][:, :_LENGTH].numpy())


#: How many clips each class gets.
CLASSES: dict[Callable[[Excerpts], np.ndarray], int] = {
    song: 12000,
    band: 9000,
    pitched: 8000,
    kit: 2500,
    percussion: 3000,
}


def main(folders: tuple[Path, ...], out: Path, more: bool) -> None:
    """With `more`, only the further percussion that is `synthesised`."""
    kinds = [(make.__name__, make, range(count)) for make, count in CLASSES.items()]
    kinds = [("percussion", synthesised, range(10000, 10700))] if more else kinds
    for name, make, numbers in kinds:
        (folder := out / name).mkdir(parents=True, exist_ok=True)
        for number in numbers:
            if not (path := folder / f"{number:05}.wav").exists():
                rng = Random(f"{folder.name} {number}")
                audio = make(Excerpts(folders, rng))
                # So that a limiter is no sign of a finished record.
                audio = compressed(audio, rng) if rng.random() < 0.2 else audio
                audio = (
                    np.tanh(levelled(audio, rng.uniform(-14, -4))) if rng.random() < 0.2 else audio
                )
                soundfile.write(
                    partial := out / ".partial.wav", 0.9 * audio / abs(audio).max(), _RATE
                )
                partial.rename(path)


if __name__ == "__main__":
    main(tuple(map(Path, sys.argv[2:4])), Path(sys.argv[1]), "synthesised" in sys.argv[4:])
