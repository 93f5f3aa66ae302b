"""Render single instruments, and sounds that are none, for the `instruments` model.

    python -m recipes.solos OUT

It writes the tables OUT/recorded.csv, which also lists the notes, strokes and performances as they
were recorded, and OUT/rendered.csv, from soundfonts, kits and short samples. Each unknown sound is
a collection of its own, so that leaving a collection out leaves a whole kind out.

Beside the packages of `recipes.soundfonts`, it needs Debian's denemo-data.
"""

import csv
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from random import Random

import numpy as np
import soundfile
from scipy.signal import resample_poly

from recipes import libraries, noises, practice, samples, soundfonts, teaching_programs
from recipes.composing import Piece, beat_pattern, melody
from recipes.ensembles import Stage
from recipes.music import mixed
from recipes.players import STEP, Take, strike, wander
from recipes.samples import INSTRUMENTS, RATE, ROLES, STRANGERS, Bank, Player
from recipes.studio import overdriven

_SECONDS = 5
_FONTS = soundfonts.ALL_FONTS | {"airfont": Path("/usr/share/sounds/sf2/A320U.sf2")}
#: The programs of the instruments for which an ensemble takes any that sound somewhat like them.
_STRICT = {
    "flute": [73],
    "acoustic_guitar": [24, 25],
    "electric_guitar": [26, 27, 29, 30],
    "electric_bass": [33, 34, 35],
    "organ": [16, 19],
}
#: Above these keys, low instruments are seldom played, and are mostly taken for their neighbours.
_TOPS = {"contrabass": 49, "trombone": 64, "baritone_sax": 60}
#: How each player practises, and the clips of that from a recorded one and from a soundfont's.
_WAYS = {
    practice.long_tone: (24, 3),
    practice.straight_tone: (32, 7),
    practice.whole_tone: (56, 10),
    practice.passage: (56, 14),
    practice.staccato: (21, 5),
}
_LOWER = [partial(practice.octave_lower, way) for way in (practice.long_tone, practice.passage)]
_OTHER_WAYS = {
    "clarinet": _WAYS | dict.fromkeys(_LOWER, (21, 4)),
    "electric_guitar": {practice.riff: (60, 3), practice.chugging: (70, 5)},
    "voice": {practice.long_tone: (24, 0)},
}
_UNLEARNED = ["harmonica", "synthesiser", "electric_piano", "harpsichord", *STRANGERS]
EFFECTS = {"seashore": 122, "bird": 123, "telephone": 124, "helicopter": 125, "applause": 126}
#: The kits and keys of each class of strokes that General MIDI has.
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
    "hand_drum": ([0], [60, 61, 62, 63, 64]),
    "agogo": ([0], [67, 68]),
    "guiro": ([0], [73, 74]),
    "claves": ([0], [75]),
    "triangle": ([0], [80, 81]),
    "shaker": ([0], [69, 70, 82]),
    "castanets": ([0], [85]),
}

Drums = dict[str, list[list[np.ndarray]]]


@dataclass(frozen=True)
class Source:
    """What gives `count` clips of one class and collection. A `dry` one gets no room."""

    label: str
    collection: str
    count: int
    perform: Callable[[Stage], np.ndarray]
    dry: bool = False


_WORK: list[tuple[Path, Bank, Source]] = []


def _playing(player: Player, count: int) -> Source:
    def perform(stage: Stage) -> np.ndarray:
        audio, rng = stage.alone(_usual(player)).audio, stage.rng
        if ROLES[player.instrument][0] == "line" and rng.random() < 0.25:
            audio = _bent(audio, rng)
        driven = player.instrument == "electric_guitar" and rng.random() < 0.3
        return overdriven(audio, rng) if driven else audio

    if player.instrument in _UNLEARNED:
        return Source("unknown", player.instrument, count, perform)
    return Source(player.instrument, player.collection, count, perform)


def _practising(player: Player) -> Iterator[Source]:
    name, font = player.instrument, player.folder == "fonts"
    line = ROLES[name][0] == "line" and name not in _UNLEARNED
    for way, counts in _OTHER_WAYS.get(name, _WAYS if line else {}).items():
        yield Source(name, player.collection, counts[font], partial(way, _usual(player)))


def _plucking(player: Player) -> Source:
    high = replace(player, samples=[own for own in player.samples if own.midi > 56])
    return Source("violin", "pizzicato", 20, lambda stage: stage.alone(high).audio)


def _usual(player: Player) -> Player:
    top = _TOPS.get(player.instrument, 127)
    return replace(player, samples=[own for own in player.samples if own.midi < top])


def _bent(audio: np.ndarray, rng: Random) -> np.ndarray:
    """With the slides and wide vibrato of a jazz player, which must not pass for singing."""
    time = np.arange(len(audio) // STEP + 1) * STEP / RATE
    slides = (wander(rng, len(time), rng.uniform(0.08, 0.25)) + 0.5).clip(None, 0)
    vibrato = np.sin(2 * np.pi * rng.uniform(4, 7) * time) * wander(rng, len(time), 0.7).clip(0)
    semitones = rng.uniform(0.2, 1) * slides + rng.uniform(0, 0.5) * vibrato
    places = np.repeat(2 ** (semitones / 12), STEP)[: len(audio)].cumsum()
    return np.interp(2 * places, np.arange(2 * len(audio)), resample_poly(audio, 2, 1), right=0)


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
        return beat(stage, [n for n in ("bass_drum", "snare", cymbal, *more) if n in drums])

    yield from (Source(n, collection, count, lambda stage, n=n: beat(stage, [n])) for n in drums)
    if "snare" in drums:
        yield Source("drum_kit", collection, 4 * count, kit)


def _struck(rows: Iterable[libraries.Row], count: int) -> Iterator[Source]:
    found: dict[str, dict[str, dict[Path, list[np.ndarray]]]] = {}
    for path, label, collection in rows:
        own = found.setdefault(collection, {}).setdefault(label, {}).setdefault(path.parent, [])
        own.append(samples.trimmed(samples.read(path)[: 2 * RATE]))
    for collection, drums in found.items():
        yield from _drumming(collection, {n: [*own.values()] for n, own in drums.items()}, count)


def _recorded(bank: Bank) -> Iterator[Source]:
    for player in (own for own in bank.players if own.folder != "fonts"):
        yield _playing(player, 26)
        yield from _practising(player)
    yield Source("voice", "mir-1k", 160, lambda stage: stage.recorded_singer()[0].audio)
    yield from _struck((row for row in libraries.originals() if "strokes" in row[0].parts), 10)
    time = np.arange(_SECONDS * RATE) / RATE
    for kind in noises.KINDS:
        yield Source("unknown", kind.__name__, 40, lambda stage, kind=kind: kind(time, stage.rng))


def _rendered(bank: Bank) -> Iterator[Source]:
    learned = dict.fromkeys(p.instrument for p in bank.players if p.folder != "fonts")
    programs = {n: _STRICT.get(n, ROLES[n][3]) for n in (*learned, *_UNLEARNED)}
    yield Source("voice", "formants", 30, lambda stage: stage.singer()[0].audio)
    yield from _struck(libraries.strokes(), 4)
    yield from (_plucking(player) for player in bank.players if player.instrument == "pizzicato")
    for font, path in _FONTS.items():
        # Most of MuseScore's rarer sounds are Fluid's.
        own = {
            name: [program for program in each if soundfonts.has(path, program)]
            for name, each in programs.items()
            if font != "musescore" or name in INSTRUMENTS
        }
        for player in samples.from_fonts(own, {font: path}):
            yield _playing(player, 5)
            yield from _practising(player)
        yield from _single_notes(font, path, own)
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
                yield Source(name, font, 1, lambda _, stroke=stroke: stroke, dry=True)
        yield from _drumming(font, {name: [*own.values()] for name, own in found.items()}, 4)


def _single_notes(font: str, path: Path, programs: dict[str, list[int]]) -> Iterator[Source]:
    """A font's notes are further players, most of them real ones."""
    rng = Random(font)
    rows = [
        (name, program, key)
        for name, (_, low, high, _) in ROLES.items()
        for program in programs.get(name, [])
        for key in range(low + rng.randrange(2), high + 1, 5 if name in _UNLEARNED else 2)
    ]
    clips = [(0, p, [(0, 1.7, key, rng.choice([50, 80, 100, 120]))]) for _, p, key in rows]
    for (name, *_), audio in zip(
        rows, soundfonts.render(path, clips, 2, rate=RATE, gap=1), strict=True
    ):
        if abs(audio).max() > 1e-4:
            label, collection = ("unknown", name) if name in _UNLEARNED else (name, font)
            yield Source(label, collection, 1, lambda _, audio=audio: audio, dry=True)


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


def _write(index: int) -> list[libraries.Row]:
    """The clips of one source. Workers inherit `_WORK`, as its functions cannot be pickled."""
    (out, bank, source), rows = _WORK[index], []
    (out / source.label).mkdir(parents=True, exist_ok=True)
    for number in range(source.count):
        file = Path(source.label, f"{index}-{number}.wav")
        rng = Random(file.name)
        stage = Stage(bank, rng, _SECONDS, rng.uniform(-0.5, 0.5))
        if not (out / file).exists():
            if np.std(audio := source.perform(stage).astype(np.float32)) <= 1e-7:
                continue
            if source.dry:  # as long as the recorded notes
                audio = resample_poly(0.8 * audio / abs(audio).max(), 16000, RATE)[:24000]
            else:
                audio = mixed(stage, [Take(source.label, audio)], 16000)[0]
            soundfile.write(out / file, audio, 16000)
        rows.append((file, source.label, source.collection))
    return rows


def write_clips(out: Path, bank: Bank, sources: list[Source]) -> list[list[libraries.Row]]:
    """The rows of each source, rendered on every core. Clips that are there already are kept."""
    _WORK[:] = [(out, bank, source) for source in sources]
    with get_context("fork").Pool() as pool:
        return pool.map(_write, range(len(_WORK)), 4)


def write_table(path: Path, rows: Iterable[libraries.Row]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("file", "label", "collection"), *rows])


def main(out: Path) -> None:
    if (out / "rendered.csv").exists():
        return
    bank = samples.load(out.parent / "samples.pickle")
    groups = ("recorded", _recorded), ("rendered", _rendered)
    sources = [(table, source) for table, group in groups for source in group(bank)]
    tables = {"recorded": [*libraries.originals(), *libraries.noises()]}
    tables["recorded"] += [*libraries.phrases(), *libraries.performances()]
    tables["recorded"] += teaching_programs.noises()
    classes = {label for _, label, _ in tables["recorded"]}
    tables["rendered"] = [
        *libraries.strokes(),
        *teaching_programs.instruments(classes, out / "gcompris"),
    ]
    clips = write_clips(out, bank, [source for _, source in sources])
    for (own, _), rows in zip(sources, clips, strict=True):
        for row in rows:
            tables["recorded" if row[1] == "unknown" else own].append(row)
    for table, rows in tables.items():
        write_table(out / f"{table}.csv", rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
