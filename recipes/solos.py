"""Render phrases on single instruments, and sounds that are none, for the `instruments` model.

    python -m recipes.solos OUT

It writes the tables OUT/recorded.csv, which also lists the notes and strokes as they were
recorded, and OUT/rendered.csv, from soundfonts and singers. Each unknown sound is a collection of
its own, so that leaving a collection out leaves a whole kind out.
"""

import csv
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
import soundfile

from recipes import DATA, noises, samples, singers, soundfonts
from recipes.composing import Piece, beat_pattern, melody
from recipes.ensembles import Stage
from recipes.music import mixed
from recipes.players import Take, strike
from recipes.samples import INSTRUMENTS, RATE, ROLES, STRANGERS, Bank, Player
from recipes.studio import overdriven

_SECONDS = 5
#: The programs of the instruments for which an ensemble takes any that sound somewhat like them.
_STRICT = {
    "flute": [73],
    "acoustic_guitar": [24, 25],
    "electric_guitar": [26, 27, 29, 30],
    "electric_bass": [33, 34, 35],
    "organ": [16, 19],
}
_UNLEARNED = ["harmonica", "synthesiser", "electric_piano", "harpsichord", *STRANGERS]
EFFECTS = {"seashore": 122, "bird": 123, "telephone": 124, "helicopter": 125, "applause": 126}
#: The kits and keys of each folder of ``strokes/`` that General MIDI has.
_KITS = (0, 8, 16, 32)
_STROKES = {
    "bass_drum": (_KITS, [35, 36]),
    "snare": (_KITS, [38, 40]),
    "tom": (_KITS[:3], [41, 45, 48]),
    "hi_hat": ([0], [42, 42, 44, 46]),
    "ride_cymbal": ([0], [51, 59]),
    "crash_cymbal": ([0], [49, 57]),
    "concert_bass_drum": ([48], [36]),
    "hand_clap": ([0], [39]),
    "tambourine": ([0], [54]),
    "cowbell": ([0], [56]),
    "bongo": ([0], [60, 61]),
    "conga": ([0], [62, 63, 64]),
    "agogo": ([0], [67, 68]),
    "cabasa": ([0], [69]),
    "maracas": ([0], [70]),
    "guiro": ([0], [73, 74]),
    "claves": ([0], [75]),
    "triangle": ([0], [80, 81]),
    "shaker": ([0], [82]),
    "castanets": ([0], [85]),
}

Drums = dict[str, list[list[np.ndarray]]]


@dataclass(frozen=True)
class Source:
    """What gives `count` clips of one class and collection."""

    label: str
    collection: str
    count: int
    perform: Callable[[Stage], np.ndarray]


def _playing(player: Player, count: int) -> Source:
    def perform(stage: Stage) -> np.ndarray:
        audio, rng = stage.alone(player).audio, stage.rng
        driven = player.instrument == "electric_guitar" and rng.random() < 0.3
        return overdriven(audio, rng) if driven else audio

    if player.instrument in _UNLEARNED:
        return Source("unknown", player.instrument, count, perform)
    return Source(player.instrument, player.collection, count, perform)


def _drumming(collection: str, drums: Drums, count: int) -> Iterator[Source]:
    def beat(stage: Stage, names: list[str]) -> np.ndarray:
        rng, audio = stage.rng, 0
        piece = Piece(rng, _SECONDS, steady=True)
        for name in names:
            notes = piece.performed(beat_pattern(piece, name if names[1:] else ""), 0.006)
            notes = (
                [replace(n, midi=rng.randrange(3)) for n in notes] if rng.random() < 0.5 else notes
            )
            sparse = not names[1:] and (rng.random() < 0.4 or "crash" in name or "concert" in name)
            notes = notes[:: 1 + len(notes) // 5] if sparse else notes
            take = strike(name, rng.choice(drums[name]), notes, stage.length, rng)
            audio += take.audio * 10 ** (rng.gauss(0 if name in names[:2] else -8, 3) / 20)
        return audio

    def kit(stage: Stage) -> np.ndarray:
        cymbal = stage.rng.choice(["hi_hat", "hi_hat", "ride_cymbal"])
        more = stage.rng.sample(["tom", "crash_cymbal"], stage.rng.randint(0, 2))
        return beat(stage, ["bass_drum", "snare", cymbal, *more])

    yield from (Source(n, collection, count, lambda stage, n=n: beat(stage, [n])) for n in drums)
    if "snare" in drums:
        yield Source("drum_kit", collection, 4 * count, kit)


def _recorded(bank: Bank) -> Iterator[Source]:
    yield from (_playing(player, 26) for player in bank.players if player.folder != "fonts")
    yield Source("voice", "mir-1k", 160, lambda stage: stage.recorded_singer()[0].audio)
    found: dict[str, Drums] = {}
    for path in sorted(DATA.glob("strokes/*/*.flac")):
        own = found.setdefault(path.stem.split("-")[0], {}).setdefault(path.parent.name, [[]])
        own[0].append(samples.trimmed(samples.read(path)))
    for collection, drums in found.items():
        yield from _drumming(collection, drums, 10)
    time = np.arange(_SECONDS * RATE) / RATE
    for kind in noises.KINDS:
        yield Source("unknown", kind.__name__, 40, lambda stage, kind=kind: kind(time, stage.rng))


def _rendered(bank: Bank) -> Iterator[Source]:
    learned = dict.fromkeys(p.instrument for p in bank.players if p.folder != "fonts")
    programs = {n: _STRICT.get(n, ROLES[n][3]) for n in (*learned, *_UNLEARNED)}
    yield Source("voice", "formants", 30, lambda stage: stage.singer()[0].audio)
    for font, path in soundfonts.ALL_FONTS.items():
        # Most of MuseScore's rarer sounds are Fluid's.
        own = {
            name: [program for program in each if soundfonts.has(path, program)]
            for name, each in programs.items()
            if font != "musescore" or name in INSTRUMENTS
        }
        yield from (_playing(player, 3) for player in samples.from_fonts(own, {font: path}))
        effects = {name: [p] for name, p in EFFECTS.items() if soundfonts.has(path, p)}
        yield from _as_they_are(font, path, own | effects)
        rows = [
            (n, kit, key) for n, (kits, keys) in _STROKES.items() for kit in kits for key in keys
        ]
        clips = [(soundfonts.DRUM_CHANNEL, kit, [(0, 0.5, key, 105)]) for _, kit, key in rows]
        found: dict[str, dict[int, list[np.ndarray]]] = {}
        for (name, kit, _), audio in zip(
            rows, soundfonts.render(path, clips, 2, rate=RATE, gap=1), strict=True
        ):
            if abs(audio).max() > 1e-3:
                stroke = samples.trimmed(audio.astype(np.float32))
                found.setdefault(name, {}).setdefault(kit, []).append(stroke)
        yield from _drumming(font, {name: [*own.values()] for name, own in found.items()}, 4)


def _as_they_are(font: str, path: Path, programs: dict[str, list[int]]) -> Iterator[Source]:
    """Played by the font's own synthesiser, which also takes sounds that have no clear pitch."""
    rng, names, clips = Random(font), [], []
    for name, program in [(n, p) for n in programs for p in programs[n]]:
        piece, (low, high) = Piece(rng, _SECONDS), ROLES[name][1:3] if name in ROLES else (55, 67)
        notes = piece.performed(melody(piece, low, high), 0.01)
        rows = [(n.start, n.end - n.start - 0.02, n.midi, 90) for n in notes if 0 < n.start < 4]
        clips.append((0, program, [(0, _SECONDS, 60, 100)] if name in EFFECTS else rows))
        names.append(name)
    for name, audio in zip(names, soundfonts.render(path, clips, _SECONDS, rate=RATE), strict=True):
        if abs(audio).max() > 1e-3:
            known = name not in (*_UNLEARNED, *EFFECTS)
            label, collection = (name, font) if known else ("unknown", name)
            yield Source(label, collection, 1 if known else 2, lambda _, audio=audio: audio)


def originals() -> Iterator[tuple[Path, str, str]]:
    """Each file as it was recorded, with its class and collection."""
    for folder in ("notes", "instruments"):
        for row in csv.DictReader((DATA / folder / "index.csv").read_text().splitlines()):
            yield DATA / folder / row["file"], row["instrument"], row["collection"]
    for path in sorted(DATA.glob("strokes/*/*.flac")):
        yield path, path.parent.name, path.stem.split("-")[0]
    yield from ((clip / "vocals.ogg", "voice", "mir-1k") for clip in singers.CLIPS[::4])


def main(out: Path) -> None:
    if (out / "rendered.csv").exists():
        return
    bank = samples.load(out.parent / "samples.pickle")
    tables = {"recorded": [(path.resolve(), *row) for path, *row in originals()], "rendered": []}
    for table, sources in (("recorded", _recorded(bank)), ("rendered", _rendered(bank))):
        for index, source in enumerate(sources):
            (out / source.label).mkdir(parents=True, exist_ok=True)
            for number in range(source.count):
                file = Path(source.label, f"{table}-{index}-{number}.wav")
                rng = Random(file.name)
                stage = Stage(bank, rng, _SECONDS, rng.uniform(-0.5, 0.5))
                if np.std(audio := source.perform(stage)) > 1e-7:
                    take = Take(source.label, audio.astype(np.float32))
                    soundfile.write(out / file, mixed(stage, [take], 16000)[0], 16000)
                    own = "recorded" if source.label == "unknown" else table
                    tables[own].append((file, source.label, source.collection))
    # The only real singing is never left out, and weighs as much as several soundfonts.
    sung = [row for row in tables["recorded"] if row[2] == "mir-1k"]
    tables["recorded"] = [row for row in tables["recorded"] if row[2] != "mir-1k"]
    tables["rendered"] += [(*row[:2], f"mir-1k-{i % 12}") for i, row in enumerate(sung)]
    for table, rows in tables.items():
        with (out / f"{table}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([("file", "label", "collection"), *rows])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
