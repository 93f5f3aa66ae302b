"""What people play by themselves: long tones, a soloist's passages, and a guitar's riffs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import resample_poly

from recipes.composing import Note
from recipes.ensembles import Stage
from recipes.players import play
from recipes.samples import RATE, ROLES, Player
from recipes.shaping import STFT, body, scratched, shaded, straightened
from recipes.studio import Studio

_BOWED = "violin", "cello", "contrabass"


def long_tone(player: Player, stage: Stage) -> np.ndarray:
    return _held(player, stage, stage.rng.randint(*_span(player)))


def straight_tone(player: Player, stage: Stage) -> np.ndarray:
    """A learner's, without the vibrato that most sampled players have, and mostly mid-range."""
    key = round(stage.rng.triangular(*_span(player)))
    return straightened(_held(player, stage, key), _hertz(key, stage), stage.rng.uniform(0.85, 1))


def whole_tone(player: Player, stage: Stage) -> np.ndarray:
    """A learner's note from start to end, twice. Sampled notes are cut before theirs.

    A wind falls silent at once. A string may scratch at first, and rings on after the bow.
    """
    rng, bowed, halves = stage.rng, player.instrument in _BOWED, []
    key = round(rng.triangular(*_span(player)))
    hertz, share = _hertz(key, stage), rng.choice([0, 0.9, 1, 1])
    colour = body(rng) if bowed else 1
    for _ in range(2):
        note = Note(rng.uniform(0.02, 0.3), 3, key, rng.uniform(0.6, 1))
        audio = play(player, [note], stage.length // 2, stage.tuning, rng).audio
        audio = shaded(straightened(audio, hertz, share), [note], rng.uniform(-0.5, 0.6), 0.2, rng)
        spectra, times = STFT.stft(audio), STFT.t(len(audio))
        release = rng.uniform(0.012, 0.05)
        if bowed:
            spectra = scratched(spectra, times - note.start, hertz, rng)
            release += rng.uniform(0.1, 0.6) * (200 / STFT.f[:, None].clip(200)) ** 0.9
        fade = np.exp(-(times - rng.uniform(1, 1.9)).clip(0) / release)
        fade = fade * (8 * (times[-1] - times)).clip(0, 1)
        halves.append(STFT.istft(spectra * colour * fade, k1=len(audio)))
    return np.concatenate(halves)


def passage(player: Player, stage: Stage) -> np.ndarray:
    """Held notes, runs, arpeggios and trills in any register, loud or soft, often in a hall."""
    rng, (low, high), notes = stage.rng, _span(player), []
    time, key, busy = rng.uniform(-0.5, 0.3), rng.randint(low, high), rng.random()
    while time < stage.seconds:
        quick, way = rng.random() < busy, rng.choice([-1, 1])
        length = 2 ** (rng.uniform(-3.7, -2.2) if quick else rng.uniform(-1.7, 0.8))
        steps = rng.choice([[1, 2, 2], [1, 2, 2], [1], [3, 4, 5], [2, 5, 7, 12]])
        turning = rng.choice([0.1, 0.1, 0.3, 1])
        for _ in range(rng.randint(4, 12) if quick else rng.randint(1, 2)):
            notes.append(Note(time, time + length, key, rng.uniform(0.7, 1)))
            step, way = rng.choice(steps), -way if rng.random() < turning else way
            way = way if low <= key + way * step <= high else -way
            time, key = time + length, min(high, max(low, key + way * step))
        time += rng.choice([0, 0, 0, rng.uniform(0.1, 0.8)])
    notes = [note for note in notes if note.end > 0.05 and note.start < stage.seconds]
    audio = play(player, notes, stage.length, stage.tuning, rng).audio
    audio = shaded(audio, notes, rng.uniform(-0.4, 1.3), 0.3, rng)
    return in_hall(audio, stage)


def staccato(player: Player, stage: Stage) -> np.ndarray:
    """Quick, short notes, which repeat, rock between two pitches, or leap about."""
    rng, (low, high), notes, time = stage.rng, _span(player), [], 0.0
    key, step, gate = rng.randint(low, high), 2 ** rng.uniform(-3.4, -1.8), rng.uniform(0.5, 1)
    figure = rng.choice([[0], [0, 1], [0, 2], [0, 3], [0, 4, 7], [0, 12], [0, 2, 4, 5, 7]])
    while time < stage.seconds:
        for up in figure * rng.randint(1, 3):
            pitch, span = min(high, key + up), step * rng.uniform(0.85, 1.15)
            notes.append(Note(time, time + gate * span, pitch, rng.uniform(0.7, 1)))
            time += span
        key, time = max(low, min(high, key + rng.randint(-7, 7))), time + rng.choice([0, 0, step])
    notes = [note for note in notes if note.start < stage.seconds]
    audio = play(player, notes, stage.length, stage.tuning, rng).audio
    return in_hall(shaded(audio, notes, rng.uniform(-0.5, 0.6), 0.2, rng), stage)


def octave_lower(
    perform: Callable[[Player, Stage], np.ndarray], player: Player, stage: Stage
) -> np.ndarray:
    """On an instrument of twice the size, as a bass clarinet is. It gets its brightness back."""
    low = replace(player, samples=[own for own in player.samples if own.midi < 68])
    audio = resample_poly(perform(low, stage)[: stage.length // 2], 2, 1)
    gains = (STFT.f[:, None] / 400).clip(1, 12) ** stage.rng.uniform(0, 1.2)
    return STFT.istft(STFT.stft(audio) * gains, k1=len(audio))


def chugging(player: Player, stage: Stage) -> np.ndarray:
    """A guitar that is tuned down and plugged straight in, and mostly damped by the palm."""
    rng, audio, time = stage.rng, np.zeros(stage.length, np.float32), 0.0
    low, step, damping = rng.randint(34, 42), rng.uniform(0.1, 0.3), rng.random()
    shape, notes = rng.choice([[0], [0, 7], [0, 7], [0, 7, 12], [0, 7, 12, 16, 19, 24]]), ([], [])
    while time < stage.seconds:
        damped = rng.random() < damping
        span = step * (rng.choice([1, 1, 2]) if damped else rng.choice([1, 2, 4, 12]))
        root, end = low + rng.choice([0, 0, 0, 1, 3, 5, 7]), time + span * rng.uniform(0.6, 1)
        notes[damped].extend(Note(time + 0.004 * i, end, root + n, 1) for i, n in enumerate(shape))
        time += span
    for damped, own in enumerate(notes):
        if own:
            played = play(player, own, stage.length, stage.tuning, rng).audio
            audio += shaded(played, own, rng.uniform(-1, 0), 0, rng, damped * rng.uniform(8, 25))
    return audio


def riff(player: Player, stage: Stage) -> np.ndarray:
    rng, notes, time = stage.rng, [], 0.0
    low, step = rng.randint(37, 45), rng.uniform(0.11, 0.3)
    shape = rng.choice([[0], [0, 7], [0, 7, 12], [0, 7, 12, 16, 19]])
    while time < stage.seconds:
        span, root = step * rng.choice([1, 1, 1, 2, 4]), low + rng.choice([0, 0, 3, 5, 7, 10])
        end = time + span * rng.uniform(0.5, 1)
        notes += [Note(time + 0.004 * i, end, root + up, 0.95) for i, up in enumerate(shape)]
        time += span
    return play(player, notes, stage.length, stage.tuning, rng).audio


def _span(player: Player) -> tuple[int, int]:
    pitches, (_, low, high, _) = (
        [round(own.midi) for own in player.samples],
        ROLES[player.instrument],
    )
    return max(low, min(pitches) - 3), min(high, max(pitches)) + 4


def _held(player: Player, stage: Stage, key: int) -> np.ndarray:
    rng = stage.rng
    note = Note(rng.uniform(0, 0.5), rng.uniform(4, 6), key, rng.uniform(0.6, 1))
    return play(player, [note], stage.length, stage.tuning, rng).audio


def _hertz(key: int, stage: Stage) -> float:
    return float(440 * 2 ** ((key + stage.tuning - 69) / 12))


def in_hall(audio: np.ndarray, stage: Stage) -> np.ndarray:
    """More often than not."""
    if stage.rng.random() < 0.4:
        return audio
    hall = Studio(stage.rng, stage.length, RATE)
    return hall.record(hall.place(audio, 0, wet=10 ** stage.rng.uniform(-0.4, 0.5), depth=0))[0]
