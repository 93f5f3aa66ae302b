"""Make up music: chords, and the lines, accompaniments and beats that are played to them."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise
from random import Random

import numpy as np

_SCALES = [(0, 2, 4, 5, 7, 9, 11)] * 3 + [(0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 8, 11)]
#: Ways to fill a beat or more, as lengths in beats.
_SLOW = [(1,), (1,), (1,), (2,), (2,), (3,), (4,), (0.5, 0.5), (1.5, 0.5)]
_QUICK = [(0.5, 0.5), (0.5, 0.5), (0.25,) * 4, (0.75, 0.25), (1 / 3,) * 3, (0.5, 0.25, 0.25), (1,)]


@dataclass(frozen=True)
class Note:
    """Times are in beats until `Piece.performed` makes them seconds. `force` is from 0 to 1."""

    start: float
    end: float
    midi: int
    force: float = 0.7


class Piece:
    """A key, a wavering tempo and a chord progression, which last at least `seconds`."""

    def __init__(self, rng: Random, seconds: float, *, steady: bool = False) -> None:
        self.rng, self.seconds = rng, seconds
        self.beat = 60 / (rng.uniform(70, 170) if steady else rng.uniform(52, 135))
        self.beats = int(seconds / self.beat) + 4
        wander = np.cumsum([rng.gauss(0, 0 if steady else 0.03) for _ in range(self.beats + 8)])
        self.times = np.r_[0, np.cumsum(self.beat * np.exp(wander))] + rng.uniform(-1, 0.6)
        key = rng.randrange(12)
        self.scale = [(key + step) % 12 for step in rng.choice(_SCALES)]
        pace, free = rng.choice([2, 4, 4] if steady else [1, 1, 1, 2, 2, 4]), rng.random() < 0.12
        self.changes, self.chords = [0], []
        while self.changes[-1] < self.beats + 8:
            degree, size = rng.choice([0, 0, 1, 2, 3, 3, 4, 4, 5, 6]), rng.choice([3, 3, 3, 4])
            chord = [self.scale[(degree + 2 * i) % 7] for i in range(size)]
            if rng.random() < 0.12:  # borrowed from another key
                chord[1] = (chord[0] + rng.choice([3, 4, 5])) % 12
            self.chords.append(rng.sample(range(12), 4) if free else chord)
            self.changes.append(self.changes[-1] + pace * rng.choice([1, 1, 1, 1, 1, 2]))

    def chord(self, beat: float) -> list[int]:
        """The pitch classes that hold at `beat`, the root first."""
        return self.chords[bisect_right(self.changes, beat + 1e-6) - 1]

    def performed(self, notes: list[Note], looseness: float) -> list[Note]:
        """In seconds, about `looseness` early or late, with rising and falling force."""
        rng, errors = self.rng, {}

        def at(beat: float) -> float:
            error = errors.setdefault(round(beat, 2), rng.gauss(0, looseness))
            return float(np.interp(beat, range(len(self.times)), self.times)) + error

        swell, phase = rng.uniform(0, 0.25), rng.uniform(0, 7)
        timed = [
            Note(at(n.start), at(n.end), n.midi, n.force + swell * np.sin(phase + n.start / 2))
            for n in notes
        ]
        return [
            replace(n, force=float(np.clip(n.force + rng.gauss(0, 0.07), 0.1, 1)))
            for n in timed
            if n.end > max(n.start + 0.04, 0.05) and n.start < self.seconds
        ]


def _nearest(classes: list[int], target: float, low: int, high: int) -> int:
    options = [midi for midi in range(low, high + 1) if midi % 12 in classes] or [low]
    return min(options, key=lambda midi: abs(midi - target))


def chorale(piece: Piece, ranges: list[tuple[int, int]]) -> list[list[Note]]:
    """A line for each range, the lowest first, that move together from chord to chord."""
    rng, lines = piece.rng, [[] for _ in ranges]
    last = [rng.uniform(low, high) for low, high in ranges]
    passing, tying = rng.uniform(0, 0.5), rng.uniform(0, 0.6)
    for start, end in pairwise(piece.changes):
        if start >= piece.beats:
            break
        chord, taken = piece.chord(start), []
        end -= 0.35 * (rng.random() < 0.1)  # all take a breath
        for index, (line, (low, high)) in enumerate(zip(lines, ranges, strict=True)):
            wanted = [own for own in chord if own not in taken or rng.random() < 0.3] or chord
            if not index:
                wanted = [chord[rng.choice([0, 0, 0, 1, 2])]]
            target = 0.75 * last[index] + 0.125 * (low + high) + rng.gauss(0, 1.6)
            midi = last[index] = _nearest(wanted, target, low, high)
            taken.append(midi % 12)
            tied = line and line[-1].end == start
            if tied and line[-1].midi == midi and rng.random() < tying:
                line[-1] = replace(line[-1], end=end)
                continue
            if tied and rng.random() < passing:
                before, turn = line[-1], start - min(1, (start - line[-1].start) / 2)
                others = [own for own in piece.scale if own not in (midi % 12, before.midi % 12)]
                step = _nearest(others, (midi + before.midi) / 2 + rng.gauss(0, 0.3), low, high)
                line[-1:] = [replace(before, end=turn), Note(turn, start, step)]
            line.append(Note(start, end, midi))
    return lines


def melody(piece: Piece, low: int, high: int, *, repeats: float = 0.1) -> list[Note]:
    """Steps, leaps and runs, with chord notes on the beats. `repeats` is the share that stay."""
    rng, notes, beat = piece.rng, [], float(piece.rng.choice([0, 0, 0, 1, 3]))
    midi, busy, rests = rng.randint(low, high), rng.random() ** 1.5, rng.uniform(0.02, 0.2)
    while beat < piece.beats:
        cell, way = rng.choice(_QUICK if rng.random() < busy else _SLOW), rng.choice([-1, 1])
        if rng.random() < rests:
            beat += sum(cell)
            continue
        way = -1 if midi > high - 3 else 1 if midi < low + 3 else way
        for length in cell if min(cell) * piece.beat > 0.085 else (sum(cell),):
            classes = piece.chord(beat) if beat % 1 < 0.01 and rng.random() < 0.7 else piece.scale
            if rng.random() > repeats:
                step = way * rng.choice([1.6, 1.6, 1.6, 1.6, 3.5, 5, 7, 12])
                others = [own for own in classes if own != midi % 12]
                midi = _nearest(
                    others if rng.random() < 0.93 else [*range(12)], midi + step, low, high
                )
            notes.append(Note(beat, beat + length, midi))
            beat += length
    return notes


def bass_line(piece: Piece, low: int, high: int) -> list[Note]:
    """Roots and fifths to a repeating rhythm."""
    rng, high = piece.rng, min(high, low + 22)
    hits = [0, *sorted(rng.sample(range(1, 8), rng.choice([1, 2, 3, 3, 5, 7]))), 8]
    shape = [(a / 2, b / 2, rng.choice([0, 0, 0, 1, 2]) * bool(a)) for a, b in pairwise(hits)]
    centre = rng.uniform(low + 3, high - 6)
    return [
        Note(bar + a, bar + b, _nearest([piece.chord(bar + a)[tone]], centre, low, high))
        for bar in range(0, piece.beats, 4)
        for a, b, tone in shape
    ]


def accompaniment(piece: Piece, low: int, high: int, *, held: bool = False) -> list[Note]:
    """Block, strummed or broken chords, which may ring on as under a pedal."""
    rng, notes = piece.rng, []
    style = rng.choice(
        ["held", "held", "struck"] if held else ["held", "struck", "broken", "broken"]
    )
    step = rng.choice([1, 0.5, 0.5, 1 / 3, 0.25] if style == "broken" else [1, 1, 0.5, 0.5])
    step *= 2 if step * piece.beat < 0.1 else 1
    size, pedal, gate = rng.randint(2, 5), rng.random() < 0.55, rng.uniform(0.45, 1)
    strum = rng.choice([0, 0, rng.uniform(0.005, 0.03)]) / piece.beat
    centre = rng.uniform(low + 0.3 * (high - low), low + 0.65 * (high - low))
    pattern, under = (
        [rng.randrange(size + 1) for _ in range(rng.choice([3, 4, 6, 8]))],
        rng.random(),
    )
    if rng.random() < 0.5:
        pattern = [*range(size + 1), *range(size - 1, 0, -1)]
    for start, end in pairwise(piece.changes):
        if start >= piece.beats:
            break
        chord, centre = piece.chord(start), centre + rng.gauss(0, 1.5)
        voicing = [_nearest(chord, centre - 4, low, high)]
        while len(voicing) <= size and voicing[-1] + 6 < high:
            voicing.append(
                _nearest(chord, voicing[-1] + rng.choice([3, 3, 3, 8]), voicing[-1] + 1, high)
            )
        if under < 0.7:
            root = _nearest(chord[:1], centre - 17, low, high)
            roots = [root, root - 12][: 1 + (under < 0.25 and root - 12 >= low)]
            notes += [Note(start, end, midi) for midi in roots if midi not in voicing]
        beats = [start] if style == "held" else np.arange(start, end - 0.01, step).tolist()
        for index, beat in enumerate(beats):
            stop = end if pedal or style == "held" else beat + gate * step
            if style == "broken":
                midi = voicing[pattern[index % len(pattern)] % len(voicing)]
                notes.append(Note(beat, stop, midi, 0.6))
            elif not index or rng.random() < 0.75:
                notes += [
                    Note(beat + strum * i, stop, m, 0.6) for i, m in enumerate(voicing[:size])
                ]
    return _restruck(notes)


def _restruck(notes: list[Note]) -> list[Note]:
    """A key that is struck again ends its last note."""
    ended, following = [], {}
    for note in sorted(notes, key=lambda note: -note.start):
        ended.append(replace(note, end=min(note.end, following.get(note.midi, note.end))))
        following[note.midi] = note.start
    return ended[::-1]


def beat_pattern(piece: Piece, drum: str) -> list[Note]:
    """One drum's strokes. `Note.midi` picks among its sounds."""
    rng = piece.rng
    usual = {"bass_drum": [0, 8], "snare": [4, 12], "crash_cymbal": [], "tom": []}
    steps = usual.get(drum, list(range(0, 16, rng.choice([1, 2, 2, 2, 4]))))
    bar = {step: rng.uniform(0.3, 0.9) for step in rng.sample(range(16), rng.randint(0, 3))}
    bar |= {step: 0.9 - 0.3 * rng.random() * bool(step % 4) for step in steps}
    swing, sounds = rng.choice([0, 0, 0.16]), [rng.choice([0, 0, 0, 1, 2]) for _ in range(16)]
    starts = [(step / 4 + swing * (step % 4 == 2), step % 16) for step in range(4 * piece.beats)]
    return [
        Note(start, start + 4, sounds[place], bar.get(place, 0.5))
        for start, place in starts
        if (place in bar) != (rng.random() < 0.04)
    ]
