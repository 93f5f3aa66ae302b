"""Pair the voices of ``recipes.songs`` with its bands, as ``model=vocals`` takes them.

    python -m recipes.pairs OUT STEMS...

Each song follows from its number alone, and those already in OUT are kept.
"""

import sys
from pathlib import Path
from random import Random

import numpy as np
import soundfile
from scipy.signal import resample_poly

from recipes.songs import RATE
from recipes.songs.stems import stem_files
from recipes.studio import levelled

_LENGTH = 9 * RATE
_COUNT = 400  # of each kind
#: Each kind's collections of voices and of bands. Training draws the kinds equally often.
_KINDS = {
    "calm": (["singing"] * 4 + ["amateurs"], ["records", "soundtracks", "games"]),
    "rough": (["rockers"] * 5 + ["actors"], ["multitracks", "metal", "records"]),
    "mixed": (["multitracks", "singing", "rockers"], ["rendered", "tight", "multitracks"]),
}


def _excerpt(paths: list[Path], rng: Random) -> np.ndarray:
    """Their sum, in stereo and at random levels."""
    start = rng.randint(0, max(0, soundfile.info(paths[0]).frames - _LENGTH))
    audio = np.zeros((2, _LENGTH), np.float32)
    for path in paths:
        own = soundfile.read(path, _LENGTH, start, dtype="float32", always_2d=True)[0].T
        audio[:, : own.shape[1]] += own * 10 ** rng.gauss(0, 0.12)
    return levelled(audio)


def pair(folders: tuple[Path, ...], kind: str, rng: Random) -> dict[str, np.ndarray]:
    """A quarter of the bands have a soloist, who must not pass for a singer."""
    voices, bands = map(rng.choice, _KINDS[kind])
    song = rng.choice(stem_files(folders, bands, "*other")).parent
    band = _excerpt(sorted(path for path in song.iterdir() if path.stem != "vocals"), rng)
    if rng.random() < 0.25:
        lead = rng.choice(
            stem_files(folders, rng.choice(["soloists", "soloists", "guitars"]), "other")
        )
        band += _excerpt([lead], rng) * rng.uniform(0.4, 1)
    voice = _excerpt([rng.choice(stem_files(folders, voices, "vocals"))], rng)
    return {"vocals": voice, "accompaniment": band}


def main(folders: tuple[Path, ...], out: Path) -> None:
    for kind in _KINDS:
        for number in range(_COUNT):
            if (folder := out / kind / f"{number:04}").exists():
                continue
            (partial := folder.with_name(f".{folder.name}")).mkdir(parents=True, exist_ok=True)
            for name, audio in pair(folders, kind, Random(f"{kind} {number}")).items():
                audio = resample_poly(audio, 160, 441, axis=1)
                soundfile.write(partial / f"{name}.wav", 0.9 * audio.T / abs(audio).max(), 16000)
            partial.rename(folder)


if __name__ == "__main__":
    main(tuple(map(Path, sys.argv[2:])), Path(sys.argv[1]))
