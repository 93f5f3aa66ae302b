"""Play notes on sampled instruments, as unevenly as people do."""

from dataclasses import dataclass, field, replace
from random import Random

import numpy as np
from numba import njit

from recipes.composing import Note
from recipes.samples import RATE, ROLES, Player

STEP = 160  # samples between the points of a control curve
_VIBRATO = ("violin", "viola", "cello", "voice", "flute", "alto_sax", "tenor_sax", "oboe")


@dataclass(frozen=True)
class Take:
    """What one player played: mono audio at `RATE`, and the notes as they sound, in seconds.

    A drum's strokes are `hits`. A singer also has `hertz`, with a value every `STEP` samples.
    """

    instrument: str
    audio: np.ndarray
    notes: list[Note] = field(default_factory=list)
    hits: list[float] = field(default_factory=list)
    hertz: np.ndarray | None = None


def wander(rng: Random, count: int, seconds: float) -> np.ndarray:
    """A smooth random control curve of unit size, which turns about every `seconds`."""
    places = np.arange(count) * STEP / RATE / seconds + rng.random()
    return np.interp(
        places, *zip(*enumerate(rng.gauss(0, 1) for _ in range(int(places[-1]) + 2)), strict=True)
    )


def play(player: Player, notes: list[Note], length: int, tuning: float, rng: Random) -> Take:
    """`length` samples of `notes`, with A = 440 moved by `tuning` semitones."""
    role, audio, sounded = ROLES[player.instrument][0], np.zeros(length, np.float32), []
    line = role == "line"
    slurs, gate = rng.choice([0, 0.3, 0.6, 0.9]) * line, rng.choice([1, 1, 1, 0.9, 0.6])
    drift = rng.uniform(0.02, 0.11) if line else 0.02
    vibrato = rng.uniform(0, 0.3 if player.instrument in _VIBRATO else 0.06) * line
    # Borrowing the sample of another pitch moves the formants, as another instrument would.
    bias, speed, release = rng.gauss(0, 1.2), rng.uniform(4.5, 7), rng.uniform(0.015, 0.05)
    tuning, soft, tied = tuning + rng.gauss(0, drift / 2), rng.random() < 0.4 * line, False
    for before, note, after in zip([None, *notes], notes, [*notes[1:], None], strict=False):
        sample = min(
            player.samples, key=lambda s: abs(s.midi - note.midi - bias) + 1.5 * rng.random()
        )
        slurred = tied
        joins = after is not None and abs(after.start - note.end) < 0.01
        tied = joins and after.midi != note.midi and rng.random() < slurs
        seconds = note.end - note.start
        if not tied:
            seconds = max(
                0.05, seconds - min(0.25, (1 - gate) * seconds) - line * rng.uniform(0, 0.06)
            )
        time = np.arange(int((seconds + 6 * release) * RATE / STEP) + 2) * STEP / RATE

        pitch = note.midi + tuning + rng.gauss(0, drift) + drift / 2 * wander(rng, len(time), 0.2)
        pitch += (
            vibrato * (time / 0.3).clip(0, 1) * np.sin(2 * np.pi * speed * time + rng.uniform(0, 7))
        )
        if slurred and rng.random() < 0.35:
            pitch += np.clip(before.midi - note.midi, -3, 3) * np.exp(
                -time / rng.uniform(0.005, 0.025)
            )
        elif line:
            pitch += rng.gauss(-0.05, 2 * drift) * np.exp(-time / 0.05)
        decibels = 22 * (note.force - 1) + np.zeros_like(time)
        if line:
            decibels += rng.gauss(0, 3) * (time / seconds - 0.5) + wander(rng, len(time), 0.3)
            decibels += 3 * vibrato * np.sin(2 * np.pi * speed * time)
        ratio = 2 ** ((pitch - sample.midi) / 12)
        decibels -= sample.decay * (time * ratio[0] - sample.loop / RATE).clip(0)
        attack = rng.uniform(0.01, 0.05) if slurred else rng.uniform(0.01, 0.09) if soft else 0.001
        gain = 10 ** (decibels / 20) * (time / attack).clip(0, 1)
        gain *= np.exp(-(time - seconds).clip(0) / (0.6 * release if tied else release))
        skip = rng.uniform(0.3, 1) * sample.loop if slurred or (soft and rng.random() < 0.5) else 0
        if not line:
            gain[0] = gain[1]
        # Softer notes are duller.
        cutoff = 440 * 2 ** ((note.midi - 69) / 12) * 2 + 400 * 2 ** (6 * note.force)
        start = round((note.start - slurred * attack / 3) * RATE)
        _add(
            audio,
            start,
            sample.audio,
            skip,
            sample.loop,
            sample.end,
            ratio,
            gain,
            1 - np.exp(-2 * np.pi * cutoff / RATE),
        )
        heard = sample.loop / RATE + 22 / sample.decay if sample.decay else seconds
        sounded.append(
            replace(note, end=note.start + min(seconds + release / 2, heard + release / 2))
        )
    return Take(player.instrument, audio, sounded)


def strike(
    drum: str, strokes: list[np.ndarray], notes: list[Note], length: int, rng: Random
) -> Take:
    """A drum at a tuning and with a damping of its own."""
    audio, sounds = np.zeros(length, np.float32), rng.choices(strokes, k=3)
    ratio, damping = 2 ** rng.gauss(0, 0.15), rng.choice([0, 0, 3, 10])
    for note in notes:
        stroke = sounds[note.midi] if rng.random() < 0.8 else rng.choice(strokes)
        time = np.arange(int((len(stroke) - 8) / ratio / STEP)) * STEP / RATE
        gain = 10 ** (note.force - 1) * np.exp(-damping * time)
        _add(
            audio,
            round(note.start * RATE),
            stroke,
            0.0,
            0,
            len(stroke) - 4,
            np.full(len(time), ratio),
            gain,
            1.0,
        )
    return Take(drum, audio, hits=[note.start for note in notes])


@njit(cache=True, fastmath=True)
def _add(
    out: np.ndarray,
    start: int,
    sample: np.ndarray,
    place: float,
    loop: int,
    end: int,
    ratio: np.ndarray,
    gain: np.ndarray,
    brightness: float,
) -> None:
    """Read `sample` from `place` at the speeds `ratio`, by cubic interpolation and a low-pass."""
    state, place = 0.0, place + 1.0
    for n in range(min((len(gain) - 1) * STEP, len(out) - start)):
        step, index = n // STEP, int(place)
        a, b, c, d = sample[index - 1], sample[index], sample[index + 1], sample[index + 2]
        t = place - index
        value = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
        state += brightness * (value - state)
        if start + n >= 0:
            out[start + n] += state * (
                gain[step] + (gain[step + 1] - gain[step]) * (n % STEP) / STEP
            )
        place += ratio[step]
        if place >= end:
            place -= end - loop - (loop == 0)
