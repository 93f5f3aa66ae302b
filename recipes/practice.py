"""What people play by themselves: long tones, a soloist's passages, and a guitar's riffs."""

from random import Random

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import ShortTimeFFT, butter, get_window, resample_poly, sosfiltfilt

from recipes.composing import Note
from recipes.ensembles import Stage
from recipes.players import STEP, play, wander
from recipes.samples import RATE, ROLES, Player
from recipes.studio import Studio

_STFT = ShortTimeFFT(get_window("hann", 1024), 256, RATE)


def long_tone(player: Player, stage: Stage) -> np.ndarray:
    return _held(player, stage, stage.rng.randint(*_span(player)))


def straight_tone(player: Player, stage: Stage) -> np.ndarray:
    """A learner's, without the vibrato that most sampled players have, and mostly mid-range."""
    key = round(stage.rng.triangular(*_span(player)))
    audio = _held(player, stage, key)
    return _straightened(
        audio, 440 * 2 ** ((key + stage.tuning - 69) / 12), stage.rng.uniform(0.85, 1)
    )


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
    audio = _shaded(audio, notes, rng.uniform(-0.4, 1.3), 0.3, rng)
    if rng.random() < 0.4:
        return audio
    hall = Studio(rng, stage.length, RATE)
    return hall.record(hall.place(audio, 0, wet=10 ** rng.uniform(-0.4, 0.5), depth=0))[0]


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
            audio += _shaded(played, own, rng.uniform(-1, 0), 0, rng, damped * rng.uniform(8, 25))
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


def _shaded(
    audio: np.ndarray,
    notes: list[Note],
    slope: float,
    swing: float,
    rng: Random,
    damping: float = 0,
) -> np.ndarray:
    """Harmonic n is n to the power of `slope` weaker, as in softer playing.

    That wanders by `swing`, and grows by `damping` for each second of a note.
    """
    spectra, times = _STFT.stft(audio), _STFT.t(len(audio))
    starts, keys = np.array([(note.start, note.midi) for note in notes]).T
    latest = (np.searchsorted(starts, times) - 1).clip(0)
    orders = _STFT.f[:, None] / (440 * 2 ** ((gaussian_filter1d(keys[latest], 3) - 69) / 12))
    curve = wander(rng, len(audio) // STEP, rng.uniform(0.4, 1.5))
    softness = swing * np.interp(times * RATE / STEP, range(len(curve)), curve)
    softness += (damping * (times - starts[latest] - 0.02) / 2).clip(0, 2.5)
    gains = orders.clip(1, 30) ** -(slope + softness) * np.exp(-softness)
    return _STFT.istft(spectra * gains, k1=len(audio)).astype(np.float32)


def _straightened(audio: np.ndarray, hertz: float, share: float) -> np.ndarray:
    """With this `share` of the quick swings taken out of the pitch, and of each partial's level."""
    places = np.arange(len(audio))
    turn, low_pass = 2 * np.pi * hertz / RATE, butter(4, 0.35 * hertz, fs=RATE, output="sos")
    partials = [sosfiltfilt(low_pass, audio * np.exp(-1j * n * turn * places)) for n in (1, 2, 3)]
    steps = [own[1:] * own[:-1].conj() for own in partials]
    pull = sum(abs(own) * np.angle(own) / n for n, own in enumerate(steps, 1))
    weight = sum(map(abs, steps))
    bend = (pull / (weight + 1e-3 * weight.mean()) / turn).clip(-0.05, 0.05)
    slow = np.interp(places[1:], places[1::160], gaussian_filter1d(bend[::160], 15))
    even = np.interp(places, places + share * np.r_[0, (bend - slow).cumsum()], places)
    fine = resample_poly(audio, 4, 1)
    spectra = _STFT.stft(np.interp(4 * even, np.arange(len(fine)), fine))
    levels = np.log(gaussian_filter1d(abs(spectra) ** 2, 1.5, axis=0) + 1e-9) / 2
    levels -= np.log((abs(spectra) ** 2).sum(0) + 1e-6) / 2  # which keeps the attack
    gains = np.exp(share * (gaussian_filter1d(levels, 5) - levels).clip(-1, 1))
    return _STFT.istft(spectra * gains, k1=len(audio))
