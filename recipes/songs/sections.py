"""Rhythm sections that play tight: kick, bass and guitar share their beats and their roots.

That is the hard case and the usual one. Libraries hold few basses and kicks, so most of these are
modelled, and no two sound alike.
"""

from collections.abc import Callable
from functools import cache
from random import Random

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from recipes.songs import LENGTH, RATE, SECONDS, bands, effects, kits
from recipes.songs.arrangements import Stroke
from recipes.studio import compressed, levelled

_SLOW = RATE // 4  # strings are modelled at this rate
_CHORDS = ([0, 7], [0, 7, 12], [0, 7, 12, 16, 19], [0, 7, 12, 15, 19], [0, 4, 7], [0, 10, 15])


def arranged(rng: Random) -> tuple[list[Stroke], list[bands.Part]]:
    """As `bands.arranged`. The modelled parts have their audio already."""
    step, swing = 15 / rng.uniform(62, 200), rng.choice([0, 0, 0, 0.33, 0.66])
    strokes, count = kits.groove(rng, (step, swing)), int(SECONDS / step)

    def time(place: int) -> float:
        return step * (place + swing * (place % 4 == 2))

    if rng.random() < 0.12:
        every = 1 if step > 0.1 else 2
        strokes = [own for own in strokes if own[2] != 36]
        strokes = sorted(strokes + [(time(i), 0.1, 36, 110) for i in range(0, count, every)])
    kicks = sorted({int(own[0] / step + 0.25) for own in strokes if own[2] == 36})
    tonic, hold = rng.randint(28, 40), rng.choice([4, 8, 16, 16, 32])
    roots = [tonic + rng.choice([0, 0, 3, 5, 5, 7, 7, 8, 10, -2, 2]) for _ in range(count)]

    def line(places: list[int], keys: Callable[[int], list[int]], strum: float = 0) -> list[Stroke]:
        gate, late = rng.choice([1, 1, 0.9, rng.uniform(0.3, 0.9)]), rng.gauss(0, 0.008)
        notes = []
        for place, following in zip(places, [*places[1:], count], strict=False):
            start = max(0, time(place) + late + rng.gauss(0, 0.008))
            length = min(max(0.06, (time(following) - start) * gate), 3)
            force = rng.randint(85, 120) - 14 * (place % 4 > 0)
            for string, key in enumerate(keys(roots[place // hold])):
                notes.append((start + string * strum, min(length, SECONDS - start), key, force))
        return [note for note in notes if note[0] < SECONDS - 0.1]

    def rhythm(*others: list[int]) -> list[int]:
        bar = rng.sample(range(16), rng.randint(2, 9))
        even = [[*range(0, count, n)] for n in (2, 2, 4, hold, 1 if step > 0.11 else 2)]
        return rng.choice([*even, [i for i in range(count) if i % 16 in bar], *others])

    beats, restless = rhythm(kicks, kicks), rng.choice([0, 0.15, 0.4, 0.9])
    up = rng.choice([0, 0, 0, 0, 12 * (tonic < 37)])
    moves = [-5, -2, 2, 3, 4, 5, 7, 7, 10, 12, 12]
    bass = line(beats, lambda r: [max(23, r + up + rng.choice(moves) * (rng.random() < restless))])
    parts = [_part(rng.choice([32, 33, 33, 34, 35, 36, 38, 39]), bass, rng)]
    for _ in range(rng.choice([1, 1, 2, 2, 3])):
        shape, lowest = rng.choice(_CHORDS), rng.choice([38, 40, 40, 40, 45, 52, 57])
        picked = rng.random() < 0.25

        def chord(root: int, shape: list[int] = shape, low: int = lowest, one: bool = picked):
            keys = [low + (root - low) % 12 + interval for interval in shape]
            return [rng.choice(keys)] if one else keys

        places = rhythm(beats, beats, [*range(2, count, 4)], [*range(4, count, 8)])
        program = rng.choice([27] * 7 + [25, 25, 25, 26, 28, 29, 30, 0, 0, 4, 18, 48])
        parts.append(_part(program, line(places, chord, rng.uniform(0, 0.012)), rng))
    return strokes, parts


def _part(program: int, notes: list[Stroke], rng: Random) -> bands.Part:
    if program in (25, 27, 32, 33, 34, 38) and rng.random() < 0.75:
        return bands.Part(program, notes, None, _plucked(notes, rng, synthetic=program == 38))
    return bands.cast(program, notes, rng)


def _plucked(notes: list[Stroke], rng: Random, *, synthetic: bool) -> np.ndarray:
    """A stiff string, heard at one point, whose high partials die first. Or a synthesiser."""
    noise = np.random.default_rng(rng.getrandbits(32))
    pluck, pickup, tilt = rng.uniform(0.08, 0.35), rng.uniform(0.05, 0.3), rng.uniform(1, 2.4)
    stiffness, tuning = 10 ** rng.uniform(-5, -3.6) * (not synthetic), rng.gauss(0, 0.15)
    decay, damping = 2 ** rng.uniform(-2, 3), 2 ** rng.uniform(-10, -5.5)
    release, thump = 2 ** rng.uniform(-7, -4), rng.choice([0, 0.3, 1]) * (not synthetic)
    sharp, slides = rng.uniform(0, 0.02), rng.choice([0, 0, 0.15])
    time = np.arange(int(3.4 * _SLOW), dtype=np.float32) / _SLOW

    @cache
    def string(key: int) -> np.ndarray:
        hertz = 440 * 2 ** ((key + tuning + rng.gauss(0, 0.04) - 69) / 12)
        n = np.arange(1, min(32, int(0.4 * _SLOW / hertz)) + 1)[:, None]
        gains = n**-tilt * np.exp(noise.normal(0, 0.3, n.shape))
        if not synthetic:
            gains *= np.sin(np.pi * n * pluck) * np.sin(np.pi * n * pickup) / n**0.6
        partials = (n * hertz * np.sqrt(1 + stiffness * n**2)).astype(np.float32)
        turns = partials * (time + np.float32(sharp * 0.06) * (1 - np.exp(-time / 0.06)))
        fading = np.exp(-(np.float32(decay) + np.float32(damping) * partials) * time)
        phases = noise.uniform(0, rng.choice([0.05, 1]), n.shape).astype(np.float32)
        tone = gains.T.astype(np.float32)[0] @ (np.sin(2 * np.pi * (turns + phases)) * fading)
        return tone / abs(tone).max()

    audio, low = (
        np.zeros((SECONDS + 4) * _SLOW),
        butter(2, rng.uniform(80, 900), fs=_SLOW, output="sos"),
    )
    for start, length, key, velocity in notes:
        own = time[: int((length + 5 * release) * _SLOW)]
        tone = string(key)[: len(own)]
        if rng.random() < slides:
            bend = rng.choice([-0.11, -0.06, 0.12]) * 0.07 * (1 - np.exp(-own / 0.07))
            tone = np.interp(own + bend, time, string(key))
        knock = sosfilt(low, noise.standard_normal(len(own)) * np.exp(-own / 0.012))
        gate = np.exp(-(own - length).clip(0) / release) * (own / 0.004).clip(0, 1)
        audio[int(start * _SLOW) :][: len(own)] += (tone + thump * knock) * gate * velocity**1.5
    return resample_poly(audio[: SECONDS * _SLOW], 4, 1).astype(np.float32)


def _membrane(strokes: list[Stroke], hertz: float, rng: Random, *, wires: bool) -> np.ndarray:
    """A drum whose pitch falls after the stroke, with a click or the rattle of a snare."""
    noise, audio = np.random.default_rng(rng.getrandbits(32)), np.zeros(LENGTH + RATE)
    time = np.arange(RATE * 3 // 4, dtype=np.float32) / RATE
    fall, sweep = 2 ** rng.uniform(-7.3, -4.3), rng.uniform(0.1, 0.5 if hertz > 90 else 2.5)
    ring, turns = (
        2 ** rng.uniform(-5.5, -2.8),
        hertz * (time + sweep * fall * (1 - np.exp(-time / fall))),
    )
    tone = np.sin(2 * np.pi * turns) * np.exp(-((time / ring) ** rng.uniform(1, 1.8)))
    for ratio in (1.5, 2.1, 2.7, 3.5):
        mode = np.sin(2 * np.pi * (ratio * rng.uniform(0.85, 1.15) * turns + rng.random()))
        tone += rng.random() ** 3 * mode * np.exp(-time / ring * rng.uniform(0.6, 3))
    shell = butter(2, [0.8 * hertz, hertz * rng.uniform(2, 9)], "bandpass", fs=RATE, output="sos")
    body = sosfilt(shell, noise.standard_normal(len(time))) * np.exp(
        -time / ring * rng.uniform(0.7, 2)
    )
    tone += rng.random() ** 2 * body / abs(body).max()
    bright = butter(1, rng.uniform(1500, 7000), fs=RATE, output="sos")
    hiss = 10 ** rng.uniform(-1, -0.2) if wires else 10 ** rng.uniform(-1.8, -0.3)
    fading = np.exp(-time / (rng.uniform(0.03, 0.1) if wires else rng.uniform(0.003, 0.015)))
    for start, _, _, velocity in strokes:
        sound = tone + hiss * sosfilt(bright, noise.standard_normal(len(time))) * fading
        audio[int(start * RATE) :][: len(time)] += sound * (velocity / 127) ** 1.6
    return audio[:LENGTH].astype(np.float32)


def produced(strokes: list[Stroke], parts: list[bands.Part], rng: Random) -> dict[str, np.ndarray]:
    """Stereo ``drums``, ``bass`` and ``other``, with nothing cut to make room for the bass."""
    stems = kits.played(strokes, rng)
    for name, keys, hertz in (("kick", [36], (40, 80)), ("snare", [38], (140, 270))):
        own = [stroke for stroke in strokes if stroke[2] in keys]
        if own and rng.random() < 0.45:
            drum = _membrane(own, rng.uniform(*hertz), rng, wires=name == "snare")
            stems[name] = drum * (stems[name].std() / drum.std())
    kick, room = stems.pop("kick"), effects.studio(rng)
    wet, rest = 10 ** rng.uniform(-1.5, -0.2), sum(stems.values())
    kick = compressed(kick, rng) if rng.random() < 0.3 else kick
    drums = room.place(kick, rng.gauss(0, 4), wet=wet * rng.random(), depth=4)
    drums = room.record(drums + room.place(rest, -4, wet=wet, pan=rng.gauss(0, 0.1)))
    drums = compressed(levelled(drums), rng) if rng.random() < 0.4 else drums
    return {"drums": drums} | bands.recorded(parts, room, rng, cuts=(4, 6.3))
