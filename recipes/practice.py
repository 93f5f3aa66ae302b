"""What people play by themselves: long tones, which outlast a window, and a guitar's riffs."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import ShortTimeFFT, butter, get_window, resample_poly, sosfiltfilt

from recipes.composing import Note
from recipes.ensembles import Stage
from recipes.players import play
from recipes.samples import RATE, ROLES, Player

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
