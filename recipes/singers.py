"""Singing: made from formants, so that its notes are known, or recorded and labelled by rule."""

from functools import cache
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter
from scipy.signal import butter, find_peaks, lfilter, resample_poly

from recipes import DATA
from recipes.composing import Note
from recipes.players import STEP, Take, wander
from recipes.samples import RATE, read

CLIPS = sorted((DATA / "karaoke" / "train").glob("*"))
_HOP = STEP / RATE
#: The first three formants of a man's vowels, in hertz (Peterson and Barney 1952).
_VOWELS = [
    (270, 2290, 3010),
    (390, 1990, 2550),
    (530, 1840, 2480),
    (660, 1720, 2410),
    (730, 1090, 2440),
    (570, 840, 2410),
    (440, 1020, 2240),
    (300, 870, 2240),
]
#: For each kind of consonant: its seconds, the voice's dB during it, and the noise's.
_CONSONANTS = {
    "none": (0.03, -3, -99),
    "nasal": (0.08, -7, -99),
    "liquid": (0.06, -6, -99),
    "voiced stop": (0.05, -18, -24),
    "stop": (0.07, -45, -18),
    "fricative": (0.1, -45, -16),
}


def sing(notes: list[Note], length: int, tuning: float, rng: Random) -> Take:
    """A line of syllables, with scoops, glides and vibrato. A note begins with its vowel."""
    count = length // STEP + 2
    time, skill = np.arange(count) * _HOP, rng.uniform(0.06, 0.25)
    pitch, swing = np.full(count, float(notes[0].midi if notes else 60)), np.zeros(count)
    voiced, hiss = np.full(count, -70.0), np.full(count, -70.0)
    formants = np.tile(np.array(_VOWELS[0], float), (count, 1))
    kinds, melisma = (
        rng.choices(list(_CONSONANTS), k=rng.choice([1, 4, 9, 9])),
        rng.uniform(0, 0.45),
    )
    for before, note in zip([None, *notes], notes, strict=False):
        first, last = (max(0, round(t / _HOP)) for t in (note.start, note.end))
        since, joined = time[first:] - note.start, before and note.start - before.end < 0.02
        pitch[first:] = note.midi + rng.gauss(0, skill)
        swing[first:] = ((since - 0.15) / 0.3).clip(0, 1)
        voiced[first:last] = 20 * (note.force - 1) + rng.gauss(-2, 4) * since[: last - first].clip(
            0, 1
        )
        if joined and before.midi != note.midi and rng.random() < melisma:
            continue
        pitch[first:] += rng.gauss(-3, 4) * skill * np.exp(-since / rng.uniform(0.02, 0.09))
        formants[first:] = np.array(rng.choice(_VOWELS)) * [rng.gauss(1, 0.05) for _ in range(3)]
        seconds, dip, noise = _CONSONANTS[kind := rng.choice(kinds)]
        room = (note.start - before.start) / 2 if before else 1
        own = slice(max(0, first - round(min(room, seconds * rng.uniform(0.6, 1.5)) / _HOP)), first)
        voiced[own] += dip * rng.uniform(0.6, 1.4) * (3 if kind == "none" else 1)
        hiss[own][-4 if "stop" in kind else 0 :] = noise + rng.gauss(-4, 4)
        if kind in ("nasal", "liquid"):
            formants[own] = (rng.uniform(220, 350), rng.uniform(900, 1700), 2600)
    pitch = gaussian_filter1d(pitch, rng.uniform(0.012, 0.04) / _HOP) + tuning
    cycles = np.cumsum(rng.uniform(4.5, 6.5) + 0.4 * wander(rng, count, 0.4)) * _HOP
    pitch += rng.uniform(0, 0.8) ** 2 * gaussian_filter1d(swing, 6) * np.sin(2 * np.pi * cycles)
    pitch += skill * (0.6 * wander(rng, count, 0.2) + 0.3 * wander(rng, count, 0.04))
    hertz = 440 * 2 ** ((pitch - 69) / 12)
    gain = gaussian_filter1d(10 ** ((voiced + wander(rng, count, 0.1)) / 20), rng.uniform(1.2, 3.5))

    size = np.interp(np.median(pitch), [48, 74], [0.95, 1.3]) * rng.gauss(1, 0.05)
    tract = (
        np.c_[gaussian_filter1d(formants, 4, axis=0), np.tile([3400.0, 4400, 5600], (count, 1))]
        * size
    )
    tract[:, 0] = np.maximum(tract[:, 0], 0.9 * hertz)
    widths = np.array([90.0, 110, 170, 250, 300, 500]) * rng.uniform(0.8, 2.2)
    noise = np.random.default_rng(rng.getrandbits(32)).standard_normal(length)
    audio = _voice(
        hertz, tract, widths, noise * 10 ** rng.uniform(-2.2, -0.9), rng.uniform(0.8, 0.98)
    )
    places = np.arange(length) / STEP
    level = np.sqrt(
        gaussian_filter1d(np.square(audio[: length // STEP * STEP]).reshape(-1, STEP).mean(1), 3)
    )
    audio *= np.interp(places, range(len(level)), gain[: len(level)] / (level + 1e-12))
    hissing = lfilter(*butter(2, rng.uniform(1500, 6000), "high", fs=RATE), noise)
    audio += hissing * np.interp(places, range(count), gaussian_filter1d(10 ** (hiss / 20), 1))
    return Take("voice", audio.astype(np.float32), notes, hertz=hertz * (gain > 0.02))


@njit(cache=True, fastmath=True)
def _voice(
    hertz: np.ndarray, formants: np.ndarray, widths: np.ndarray, breath: np.ndarray, dullness: float
) -> np.ndarray:
    """Band-limited pulses and breath, through a low-pass and a resonator for each formant."""
    out, state, phase, smooth = np.zeros(len(breath)), np.zeros((len(widths), 2)), 0.0, 0.0
    radius = np.exp(-np.pi * widths / RATE)
    turn = np.zeros(len(widths))
    for n in range(len(out)):
        step, part = n // STEP, n % STEP / STEP
        if n % 16 == 0:
            for k in range(len(widths)):
                centre = formants[step, k] + part * (formants[step + 1, k] - formants[step, k])
                turn[k] = 2 * radius[k] * np.cos(2 * np.pi * centre / RATE)
        f0 = hertz[step] + part * (hertz[step + 1] - hertz[step])
        phase = (phase + np.pi * f0 / RATE) % np.pi
        partials = int(9000 / f0)
        pulse = np.sin((2 * partials + 1) * phase + 1e-9) / (np.sin(phase) + 1e-9) - 1
        smooth = dullness * smooth + pulse / (2 * partials)
        value = smooth + breath[n]
        for k in range(len(widths)):
            value = (
                (1 - turn[k] + radius[k] ** 2) * value
                + turn[k] * state[k, 0]
                - radius[k] ** 2 * state[k, 1]
            )
            state[k, 1], state[k, 0] = state[k, 0], value
        out[n] = value
    return out


@cache
def recorded(clip: Path) -> Take:
    """A singer of ``karaoke/train``, at concert pitch as far as the labels tell.

    The notes are model-labelled: semitones fitted to the pitch curve, split where the level dips.
    """
    audio = read(clip / "vocals.ogg")
    times, labelled = np.loadtxt(clip / "vocals.f0.csv", delimiter=",").T
    grid, sung = np.arange(len(audio) // STEP) * _HOP, labelled > 0
    voiced = np.interp(grid, times, sung) > 0.5
    hertz = np.interp(grid, times[sung], labelled[sung])
    pitch = 69 + 12 * np.log2(hertz / 440)

    # Viterbi: a frame costs its distance from the note, and a change of note as much as 50 ms.
    states = np.arange(int(pitch.min()) - 1, int(pitch.max()) + 2)
    costs = abs(pitch[:, None] - states).clip(0, 1.2) * voiced[:, None]
    for before, row in pairwise(costs):
        row += np.minimum(before, before.min() + 10)
    path = [int(costs[-1].argmin())]
    for row in costs[-2::-1]:
        path.append(path[-1] if row[path[-1]] <= row.min() + 10 else int(row.argmin()))
    midi = states[path[::-1]] * median_filter(voiced, 5)

    band = lfilter(*butter(2, [500, 4000], "band", fs=RATE), audio)[: len(grid) * STEP]
    level = 10 * np.log10(gaussian_filter1d(np.square(band).reshape(-1, STEP).mean(1), 2) + 1e-10)
    edges = set(np.flatnonzero(np.diff(midi)) + 1)
    near = maximum_filter1d(np.diff(midi, prepend=0) != 0, 41)
    for dip in find_peaks(-level, prominence=8, wlen=60)[0]:
        rise = dip + int(np.diff(level[dip : dip + 16], append=level[dip]).argmax())
        edges |= set() if near[rise] else {rise}
    bounds = [0, *sorted(edges), len(midi)]
    notes = [
        Note(a * _HOP, b * _HOP, int(midi[a]))
        for a, b in pairwise(bounds)
        if b - a >= 12 and midi[a]
    ]
    return Take("voice", audio, notes, hertz=hertz * voiced)


def transposed(take: Take, semitones: float) -> Take:
    """Played faster or slower. The notes are named for the nearest semitone."""
    down = round(120 * 2 ** (semitones / 12))
    speed, audio = down / 120, resample_poly(take.audio, 120, down).astype(np.float32)
    notes = [Note(n.start / speed, n.end / speed, n.midi + round(semitones)) for n in take.notes]
    hertz = take.hertz
    if hertz is not None:
        places = (np.arange(len(audio) // STEP) * speed).round().astype(int)
        hertz = speed * hertz[places.clip(0, len(hertz) - 1)]
    return Take(take.instrument, audio, notes, hertz=hertz)


def harmony(audio: np.ndarray, semitones: float, rng: Random) -> np.ndarray:
    """The same singing at another pitch and a little late, by two crossfaded, sliding delays."""
    places, span = np.arange(len(audio)), rng.uniform(0.06, 0.1) * RATE
    phases = (places * (1 - 2 ** (semitones / 12)) / span + np.array([[0.25], [0.75]])) % 1
    delayed = np.interp(places - span * (phases - 0.3), places, audio)
    return (delayed * np.sin(np.pi * phases) ** 2).sum(0).astype(np.float32)
