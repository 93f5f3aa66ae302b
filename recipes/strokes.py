"""Write drums with their strokes, in folders that ``torchsep train model=strokes`` takes.

    python -m recipes.strokes CLONES OUT

Half of them were first mixed with a band and taken out again by the song network. One real phrase
in eight goes to OUT/held-out. Clips that are already in OUT are kept.
"""

import sys
from pathlib import Path
from random import Random

import numpy as np
import soundfile
import torch

from recipes import DATA
from recipes.beats import scores
from recipes.songs import LENGTH, RATE, SECONDS, effects, kits
from recipes.studio import compressed, levelled
from torchsep.labels.strokes import PIECES, read_strokes
from torchsep.separation import Multistem
from torchsep.training.excerpts import read_at

_SONG = Multistem("song", stems=["drums", "bass", "other", "vocals"])
_BANDS = [
    sorted(path for own in patterns for path in DATA.glob(own) if path.suffix != ".csv")
    for patterns in (
        ["*/train/*/bass.*", "phrases/*bass*/*"],
        ["*/train/*/other.*", "phrases/*/*"],
        ["*/train/*/vocals.*", "singing/*/*"],
    )
]
_STEM = {key: stem for stem, keys, _, _ in kits.SOUNDS.values() for key in keys}


def _through_a_band(drums: np.ndarray, rng: Random) -> np.ndarray:
    mixture = levelled(drums)
    for files in _BANDS:
        audio = read_at(rng.choice(files), RATE)[0].numpy()
        audio = np.resize(np.roll(audio, rng.randrange(len(audio))), len(drums))
        mixture = mixture + levelled(audio, rng.gauss(-1, 3))
    return _SONG(torch.from_numpy(mixture).float(), RATE).audio[0, 0].numpy()


def _save(path: Path, audio: np.ndarray, strokes: list[tuple[float, str]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = (f"{time:.3f},{piece}\n" for time, piece in strokes if time < len(audio) / RATE)
    path.with_suffix(".drums.csv").write_text("onset,piece\n" + "".join(lines))
    soundfile.write(
        partial := path.with_suffix(".partial"), 0.9 * audio / abs(audio).max(), RATE, format="WAV"
    )
    partial.rename(path)


def rendered(clones: Path, path: Path, banded: bool) -> None:
    """A drummer of Groove MIDI, or a made-up beat, on a kit of recorded strokes."""
    rng, every = Random(path.name), scores.grooves(clones)
    strokes = kits.groove(rng)
    if rng.random() < 0.65:
        (style,) = rng.choices([*every], [len(own) ** 0.5 for own in every.values()])
        score = rng.choice(every[style]).excerpt(rng)
        played = [(0.1 + t * 60 / score.tempo, *rest) for _, own in score.parts for t, *rest in own]
        strokes = [own for own in played if 0 <= own[0] < SECONDS and own[3] >= 20] or strokes
    audio = sum(kits.recorded(kits.played(strokes, rng), rng).values()).mean(0)[:LENGTH]
    audio = compressed(audio, rng) if rng.random() < 0.4 else audio
    labels = [(time, _STEM[key]) for time, _, key, _ in strokes if _STEM.get(key) in PIECES]
    _save(path, _through_a_band(audio, rng) if banded else audio, labels)


def recorded(source: Path, path: Path, semitones: float, banded: bool) -> None:
    audio, rng = read_at(source, RATE)[0].numpy(), Random(path.name)
    strokes = read_strokes(source.with_suffix(".txt"), len(audio) / RATE).rows()
    varied = effects.sped(audio, semitones) if semitones else audio
    labels = [(time * len(varied) / len(audio), piece) for time, piece, _ in strokes]
    _save(path, _through_a_band(varied, rng) if banded else varied, labels)


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    clones, out = map(Path, sys.argv[1:])
    for number in range(360):
        if not (path := out / "rendered" / f"{number:03}.wav").exists():
            rendered(clones, path, bool(number % 2))
    for number, source in enumerate(sorted(clones.glob("ENST-drums-dataset/*/*_phrase_*.wav"))):
        folder = out / ("held-out" if number % 8 == 3 else "real")
        for banded in (False, True):
            path = folder / f"{number:02}-{'band' if banded else 'alone'}.wav"
            if source.with_suffix(".txt").exists() and not path.exists():
                recorded(source, path, banded * Random(number).uniform(-3, 3), banded)
