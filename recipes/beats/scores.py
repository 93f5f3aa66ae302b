"""Written music, timed in beats from a bar line: games' songs, drummers' grooves, made-up parts."""

import csv
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from pathlib import Path
from random import Random

import mido
import numpy as np

from recipes.songs.arrangements import midi_files
from recipes.soundfonts import DRUM_CHANNEL

#: Start and length in beats, key and velocity.
Note = tuple[float, float, int, int]
#: The program that stands for the kit.
DRUMS = -1
BEATS = 84  # enough for a clip at the quickest tempo


@dataclass(frozen=True)
class Score:
    """`parts` are General MIDI programs with their notes. `rubato` is how far the tempo strays."""

    parts: list[tuple[int, list[Note]]]
    tempo: float
    metre: int
    rubato: float = 0.0
    beats: int = BEATS

    def excerpt(self, rng: Random) -> "Score":
        first = self.metre * rng.randint(0, max(0, self.beats - BEATS) // self.metre)
        parts = [
            (program, [(t - first, *rest) for t, *rest in notes if -0.2 < t - first < BEATS])
            for program, notes in self.parts
        ]
        kept = [part for part in parts if len(part[1]) > 3]
        return Score(kept, self.tempo, self.metre, self.rubato, min(BEATS, self.beats - first))


def read(path: Path) -> Score | None:
    """A file of one metre, at its commonest tempo."""
    try:
        file = mido.MidiFile(path, clip=True)
    except (mido.KeySignatureError, OSError, EOFError):
        return None
    notes, programs, down, now = defaultdict(list), defaultdict(int), {}, 0.0
    tempo, tempi, metres = 120.0, defaultdict(float), set()
    for message in mido.merge_tracks(file.tracks, skip_checks=True):
        now += message.time / file.ticks_per_beat
        tempi[round(tempo)] += message.time
        if message.type == "set_tempo":
            tempo = mido.tempo2bpm(message.tempo)
        elif message.type == "time_signature":
            metres.add((message.numerator, message.denominator))
        elif message.type == "program_change":
            programs[message.channel] = message.program
        elif message.type in ("note_on", "note_off"):
            if began := down.pop(key := (message.channel, message.note), None):
                program = DRUMS if message.channel == DRUM_CHANNEL else programs[message.channel]
                note = began[0], max(0.08, now - began[0]), message.note, began[1]
                notes[message.channel, program].append(note)
            if message.type == "note_on" and message.velocity:
                down[key] = now, message.velocity
    if not notes or (metres := metres or {(4, 4)}) not in ({(3, 4)}, {(4, 4)}):
        return None
    parts = [(program, own) for (_, program), own in notes.items() if program < 120]
    return Score(parts, max(tempi, key=tempi.get), metres.pop()[0], beats=int(now))


@cache
def songs() -> list[Score]:
    """Those that were written on their file's grid, and whose bars begin where it says."""

    def sound(score: Score) -> bool:
        notes = np.array([n for program, own in score.parts if program != DRUMS for n in own])
        if not len(notes) or not 60 <= score.tempo <= 200:
            return False
        nearest = notes[:, 0].round()
        on = abs(notes[:, 0] - nearest) < 0.08
        held = np.bincount(nearest[on].astype(int) % score.metre, notes[on, 1].clip(0, 4), 4)
        return on.mean() > 0.3 and held.argmax() == 0

    return [score for score in map(read, midi_files()) if score and sound(score)]


@cache
def grooves(clones: Path) -> dict[str, list[Score]]:
    """The beats of Groove MIDI, by style."""
    folder, found = clones / "drums-with-llm/groove", defaultdict(list)
    for row in csv.DictReader((folder / "info.csv").read_text().splitlines()):
        fits = row["beat_type"] == "beat" and float(row["duration"]) > 20
        if fits and 60 <= int(row["bpm"]) <= 200 and (own := read(folder / row["midi_filename"])):
            # Roland's kit has keys of its own for the hi-hat's edge and a tom's rim.
            keys = {22: 42, 26: 46, 58: 43}
            notes = [(t, n, keys.get(key, key), v) for t, n, key, v in own.parts[0][1]]
            score = Score([(DRUMS, notes)], int(row["bpm"]), own.metre, beats=own.beats)
            found[row["style"].split("/")[0]].append(score)
    return dict(found)


def band(rng: Random, metre: int, style: str, kicks: list[float]) -> list[tuple[int, list[Note]]]:
    """A bass, chords and perhaps a tune. `kicks` are the drummer's, for the bass to follow."""
    swung = style in ("jazz", "blues") and rng.random() < 0.85
    key, scale = rng.randrange(12), rng.choice([(0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10)])
    lasts = rng.choice([[1], [1], [1, 2], [1, 1, 0.5], [2], [2, 4], [8]])
    cycle = [(rng.choice([0, 0, 3, 3, 4, 4, 5, 1, 2, 6]), rng.choice(lasts)) for _ in range(4)]
    # Half bars come in pairs, so that the cycle stays in step with the bars.
    degrees = [
        own
        for degree, bars in cycle
        for own in (
            [degree] * 2 + [degree + 3] * (metre - 2) if bars < 1 else [degree] * metre * bars
        )
    ]

    def pitch(time: float, step: int, lowest: int) -> int:
        degree = degrees[int(time + 0.01) % len(degrees)]
        root = lowest + (key + scale[degree % 7] - lowest) % 12
        return (
            root + scale[(degree + step) % 7] - scale[degree % 7] + 12 * ((degree % 7 + step) // 7)
        )

    def repeated(bar: list[float]) -> list[float]:
        return [
            first + t for first in range(0, BEATS, metre) for t in sorted(set(bar)) if t < metre
        ]

    def line(times: list[float], steps: list[list[int]], lowest: int) -> list[Note]:
        legato, notes = rng.choice([0.4, 0.7, 0.95, 1]), []
        times = [t + (0.16 if swung and t % 1 == 0.5 else 0) for t in times]
        for index, (time, end) in enumerate(zip(times, [*times[1:], BEATS], strict=False)):
            force = rng.randint(70, 100) + rng.choice([0, 12]) * (time % metre == 0)
            chord = steps[index % len(steps)]
            notes += [(time, legato * (end - time), pitch(time, n, lowest), force) for n in chord]
        return notes

    beats, eighths = [*range(4)], [n / 2 for n in range(8)]
    riff = [0, *rng.sample([n / 4 for n in range(2, 16, 1 + swung)], rng.randint(2, 5))]
    lows = [[0], [0, 2] if metre == 4 else [0], [0, 1.5, 2, 3.5], beats, eighths, riff]
    bar = beats if swung and rng.random() < 0.7 else rng.choice(lows)
    steps = [[0], *([rng.choice([0, 0, 2, 4, 4, 5, 7])] for _ in repeated(bar)[1:] if _ < metre)]
    times = kicks if kicks and not swung and rng.random() < 0.4 else repeated(bar)
    parts = [(32 if swung else rng.randint(32, 39), line(times, steps, 28))]

    after = [[1, 3], [0.5, 1.5, 2.5, 3.5]] if metre == 4 else [[1, 2], [1, 2], [1, 1.5, 2]]
    comps = [[0], [0], beats, eighths, [0, 1.5, 3], [0, 1, 1.5, 2.5, 3, 3.5], [0, 1.5], riff]
    programs = [0, 0, 0, 4, 16, 18, 21, 24, 25, 25, 26, 27, 27, 28, 29, 30, 30, 48, 50, 61, 89]
    for _ in range(rng.choice([1, 1, 2, 3])):
        bar = rng.choice(after if style == "reggae" or rng.random() < 0.2 else comps)
        chords = [rng.choice([[0, 2, 4], [0, 4, 7], [0, 4, 7, 9], [2, 4, 6, 8]])]
        if rng.random() < 0.25:  # broken
            bar = rng.choice(
                [eighths, eighths, [n / 4 for n in range(16)], [n / 3 for n in range(12)]]
            )
            chords = [[0], *([rng.choice([2, 4, 7, 9])] for t in bar[1:] if t < metre)]
        parts.append((rng.choice(programs), line(repeated(bar), chords, rng.randint(40, 58))))
    if rng.random() < 0.6:
        busy = rng.uniform(0.2, 0.7)
        times = [n / 2 for n in range(2 * BEATS) if rng.random() < busy + 0.25 * (n % 2 == 0)]
        walk = abs(np.cumsum([rng.choice([-2, -1, -1, 1, 1, 2]) for _ in times])) % 10
        lead = rng.choice([0, 11, 22, 26, 29, 40, 53, 56, 65, 66, 71, 73, 80])
        parts.append((lead, line(times, [[int(n)] for n in walk], 57)))
    return parts


#: Two bars of 2/4 in sixteenths. Capitals are accents. The surdo is loudest on the second beat.
_BATUCADA = {
    "surdo": (
        [(86, 87), (41, 41), (36, 41), (35, 35), (43, 41)],
        [
            "a...B...a...B...",
            "a..aB..aa..aB.B.",
            "a...B...a...B.BB",
            "....B.......B...",
            "a..aB..ba.b.B..b",
            "B...B...B...B...",
        ],
    ),
    "tantã": (
        [(64, 63), (45, 43), (62, 64), (47, 47)],
        ["a.aaB.aaa.aaB.B.", "a..aB..aa.aaB..a", "a.aBa.Baa.aBa.B.", ".a.aB.a.a.aB.B.a"],
    ),
    "caixa": (
        [(38, 38), (40, 40), (37, 38)],
        ["AaaAAaaAAaaAAaaA", "AaaAaaAaAaaAaAAa", "AaAaaAaAaAaAaAAa", "AaaAaaAaaaAaaAaa"],
    ),
    "pandeiro": (
        [(54, 64), (54, 45), (54, 61)],
        ["AaaABaaAAaaABaaB", "baaaBaaabaaaBaab", "aaAaaAaBBaAaaAaB"],
    ),
    "tamborim": (
        [(60, 60), (65, 65), (37, 37), (76, 76)],
        [
            "A.A.AA.A.A.A.AA.",
            ".A.A.AA.A.A.AA.A",
            "AAaAAAaAAAaAAAaA",
            "A..A..A...A.A...",
            "A.A..A.A.A.A..A.",
        ],
    ),
    "agogô": (
        [(67, 68), (56, 56), (80, 81)],
        ["A.A.BB.A.A.A.BB.", "B.A..A.B.B..A.A.", "A.BB.A.AA.BB.A.A", ".B.A..A.B.A..A.B"],
    ),
    "shaker": (
        [(69, 69), (70, 70), (82, 82), (73, 74)],
        ["AaaAAaaAAaaAAaaA", "AaaaAaaaAaaaAaaa", "B.aAB.aAB.aAB.aA", "AaAaAaAaAaAaAaAa"],
    ),
    "cuíca": ([(78, 79)], ["B.A.AA.B.B.A.AA.", "A.AB.B.AA.AB.B.B", "..A..A.B.B..A.AB"]),
    "repique": (
        [(65, 66), (50, 48), (63, 62)],
        ["BaAaBaAaBaAaBaAa", "baAAbaAAbaAAbaAA", ".aaB.aaB.aaBA.B."],
    ),
}


def batucada(rng: Random) -> Score:
    """Samba's sixteenths are uneven: the last two of each beat come early."""
    swing, parts = (
        np.array([0, 0.25, 0.5, 0.75]) - rng.random() * np.array([0, 0.01, 0.08, 0.09]),
        [],
    )
    names = {*rng.sample([*_BATUCADA], rng.choice([1, 2, 2, 3, 4, 6]))}
    for name in sorted(names | ({"surdo"} if rng.random() < 0.3 else set())):
        keys, pattern = map(rng.choice, _BATUCADA[name])
        soft, notes = rng.randint(55, 90), []
        for step in range(4 * BEATS):
            stroke = pattern[step % 16] if rng.random() > 0.04 else rng.choice(pattern)
            if stroke != ".":
                force = 115 if stroke.isupper() else soft
                notes.append((step // 4 + swing[step % 4], 0.2, keys[stroke in "bB"], force))
        parts.append((DRUMS, notes))
    return Score(parts, rng.uniform(76, 148), 4, rng.choice([0, 0.01]))


def kicks(score: Score) -> list[float]:
    """The bass drum's strokes, on the nearest sixteenths."""
    times = sorted(round(4 * t) / 4 for t, _, key, _ in score.parts[0][1] if key == 36)
    return [time for time, _ in groupby(times) if 0 <= time < BEATS]
