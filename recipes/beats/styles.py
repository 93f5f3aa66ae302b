"""Accompaniments in the styles of MMA (Bob van der Poel's Musical MIDI Accompaniment)."""

import re
import subprocess
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

from recipes.beats import scores
from recipes.beats.scores import BEATS, Score
from recipes.songs import SHARE

_LIBRARY = SHARE / "mma/lib"
# Casio's are left out, as many lost their bar lines when they were converted.
_FOLDERS = "stdlib", "kara", "pflib", "yamaha", "zoom", "alexis"
_ROOTS = "C", "Db", "D", "Eb", "E", "F", "Gb", "G", "Ab", "A", "Bb", "B"
#: Semitones above the key, and the kind of chord.
_MODES = (
    [(0, ""), (0, ""), (5, ""), (7, ""), (7, "7"), (9, "m"), (2, "m"), (4, "m"), (10, "")],
    [(0, "m"), (0, "m"), (5, "m"), (7, "7"), (8, ""), (10, ""), (3, "")],
    [(0, "M7"), (2, "m7"), (7, "7"), (9, "m7"), (9, "7"), (4, "m7"), (5, "M7"), (2, "7")],
)
_BLUES = [(step, "7") for step in (0, 0, 0, 0, 5, 5, 0, 0, 7, 5, 0, 7)]
#: Beats a minute, by a word in the style's name.
_TEMPI = {"slow|ballad|lullaby|hymn": (64, 96), "fast|bebop|quick|jive|grass|twist": (140, 200)}


@cache
def _styles() -> list[tuple[Path, int, list[str]]]:
    """Each file with its metre and its grooves, but for those that begin or end a piece."""
    found = []
    for path in (own for name in _FOLDERS for own in sorted((_LIBRARY / name).glob("*.mma"))):
        text = path.read_text("latin-1").lower()
        metres = set(re.findall(r"^\s*time\s+(\d)", text, re.M))
        grooves = re.findall(r"^\s*defgroove\s+(\S+)", text, re.M)
        grooves = [own for own in grooves if not re.search("intro|end|fill|metronome", own)]
        if grooves and metres in ({"3"}, {"4"}) and not re.search("68|none|march", path.name):
            found.append((path, int(metres.pop()), grooves))
    return found


def _bars(rng: Random, metre: int) -> list[str]:
    """A cycle of chords, a bar each. Some last longer, and some change in the middle."""
    key, mode = rng.randrange(12), rng.choice(_MODES)

    def named(step: int, kind: str) -> str:
        return _ROOTS[(key + step) % 12] + kind

    if rng.random() < 0.12:
        return [named(*own) for own in _BLUES]
    lasts, split = rng.choice([[1], [1], [1, 2], [2], [2, 4], [8]]), rng.choice([0, 0, 0.3, 0.7])
    bars = []
    for chord in [mode[0], *rng.choices(mode, k=rng.choice([1, 3, 3, 7]))]:
        later = f" / {named(*rng.choice(mode))}" * (metre == 4 and rng.random() < split)
        bars += [named(*chord)] * (rng.choice(lasts) - 1) + [named(*chord) + later]
    return bars


def styled(rng: Random) -> Score:
    """Two grooves of one style, over made-up chords."""
    path, metre, grooves = rng.choice(_styles())
    bars, lines = _bars(rng, metre), [f"Use {path}", f"RndSeed {rng.randrange(999)}", "Tempo 120"]
    for bar in range(BEATS // metre + 4):
        lines += [f"Groove {rng.choice(grooves)}"] * (bar % 8 == 0) + [bars[bar % len(bars)]]
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "a.mma").write_text("\n".join(lines))
        made = subprocess.run(["mma", source], capture_output=True).returncode == 0
        score = scores.read(source.with_suffix(".mid")) if made else None
    if score is None:  # a few styles need plugins, or state another metre
        return styled(rng)
    span = next((own for word, own in _TEMPI.items() if re.search(word, path.stem)), (84, 150))
    return replace(score, metre=metre, tempo=rng.uniform(*span)).excerpt(rng)
