"""Sort finished music by what plays in it, for the `routes` model. The classes are model-labelled.

    python -m recipes.records OUT

The shipped song network says how much of each stretch is drums and voice. Those in doubt are not
used. One record in five is held out.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import torch

from recipes.songs import RATE, SHARE, clones, effects
from torchsep.separation import Multistem

_STRETCH = 5 * RATE
_GAMES = (
    *("hyperrogue/music", "games/xmoto/Textures/Musics", "games/singularity/music"),
    *("scummvm/drascula/audio", "games/supertuxkart/data/music", "games/hedgewars/Data/Music"),
    *("games/supertux2/music", "freedroidrpg/data/sound/music"),
)


def games() -> list[Path]:
    every = (path for folder in _GAMES for path in sorted((SHARE / folder).rglob("*.ogg")))
    return [
        path for path in every if soundfile.info(path).duration > 60 and "fast" not in path.stem
    ]


def orchestras() -> list[Path]:
    every = sorted(SHARE.glob("games/wesnoth/*/data/core/music/*.ogg"))
    return [path for path in every if soundfile.info(path).duration > 60]


def _sorted(path: Path, kind: str, song: Multistem) -> Iterator[tuple[str, np.ndarray]]:
    """The collection and the samples of each stretch whose class is clear."""
    x = torch.from_numpy(effects.read(path))
    most = {"records": 8, "games": 6, "orchestras": 16}[kind]
    if len(x) < _STRETCH:
        return
    every = x.unfold(0, _STRETCH, _STRETCH)
    stretches = every[torch.linspace(0, len(every) - 1, min(most, len(every))).long()]
    energies = song(stretches[:, None], RATE).audio.square().sum((2, 3))
    shares = dict(zip(song.names, (energies / energies.sum(1, True)).T, strict=True))
    beat, sung = shares["drums"].median(), shares["vocals"].median()
    for own, drums, voice in zip(stretches.numpy(), shares["drums"], shares["vocals"], strict=True):
        if kind == "orchestras":
            label = "orchestras" if drums < 0.05 else None
        elif kind == "games":
            label = "instrumentals" if beat > 0.04 and 0.02 < drums < 0.8 and voice < 0.1 else None
        elif beat > 0.9:
            label = None
        elif beat > 0.03:
            label = "sung" if voice > 0.06 else "unsung" if voice < 0.01 < drums else None
        elif min(sung, voice) > 0.25:
            label = "sung"
        else:  # the dance records among them have a rhythm section, however soft
            label = "unaccompanied" if sung < 0.02 and "Media" not in path.stem else None
        if label and own.std() > 1e-3:
            yield label, own


def _write(folder: Path, stem: str, audio: np.ndarray) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / f"{stem}.wav", 0.9 * audio.T / abs(audio).max(), RATE)


@torch.no_grad()
def main(out: Path) -> None:
    song = Multistem("song")
    kinds = {"records": clones.RECORDS, "games": games(), "orchestras": orchestras()}
    for kind, paths in kinds.items():
        for number, path in enumerate(paths):
            if clones.held_out(path) or (done := out / f".{kind}-{number}").exists():
                continue
            for place, (label, audio) in enumerate(_sorted(path, kind, song)):
                _write(out / label / f"{number:04}-{place}", "mixture", audio)
            out.mkdir(parents=True, exist_ok=True)
            done.touch()
    for number, path in enumerate(clones.KITS):
        _write(out / "kits" / f"{number:04}", "drums", effects.read(path)[None])
    for number, folder in enumerate(clones.ELECTRONIC):
        for stem, audio in clones.three_stems(folder).items():
            _write(out / "electronic" / f"{number:04}", stem, audio)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
