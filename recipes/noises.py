"""Sounds that are no instrument. Each kind gives samples at the times `t`."""

from random import Random

import numpy as np
from scipy.signal import butter, lfilter, sawtooth, square

from recipes.players import wander
from recipes.samples import RATE


def noise(t: np.ndarray, rng: Random) -> np.ndarray:
    """Hiss, wind and rumble."""
    low = 2 ** rng.uniform(4.5, 11)
    band = butter(
        rng.randint(1, 2), [low, min(15000, low * 2 ** rng.uniform(1, 9))], "band", fs=RATE
    )
    return lfilter(*band, _white(t, rng)) * np.exp(rng.choice([0, 0.3, 1]) * _curve(t, rng, 0.7))


def siren(t: np.ndarray, rng: Random) -> np.ndarray:
    turn = 2 * np.pi * 2 ** rng.uniform(-2.5, 2.3) * t + rng.uniform(0, 7)
    sweep = rng.choice([np.sin, np.sin, sawtooth, square, lambda x: sawtooth(x, 0.5)])(turn)
    return _wave(2 ** (rng.uniform(8.7, 10.5) + rng.uniform(0.15, 0.7) * sweep), rng)


def beeps(t: np.ndarray, rng: Random) -> np.ndarray:
    """Alarms and telephones."""
    tones = sum(_wave(0 * t + 2 ** rng.uniform(8.3, 12), rng) for _ in range(rng.randint(1, 2)))
    return tones * (t * 2 ** rng.uniform(-1, 3) % 1 < rng.choice([0.3, 0.5, 1]))


def chirps(t: np.ndarray, rng: Random) -> np.ndarray:
    gate = (_curve(t, rng, rng.uniform(0.04, 0.2)) - 0.2).clip(0)
    octaves = rng.uniform(9, 12) + 0.4 * _curve(t, rng, rng.uniform(0.015, 0.1))
    return _wave(2**octaves, rng) * gate


def machine(t: np.ndarray, rng: Random) -> np.ndarray:
    """Motors and mains hum."""
    hertz = 2 ** (rng.uniform(4, 8) + rng.choice([0, 0.02, 0.3]) * _curve(t, rng, 1))
    pulses, hiss = sawtooth(2 * np.pi * np.cumsum(hertz) / RATE), noise(t, rng)
    return pulses ** rng.choice([1, 5, 15]) + hiss / hiss.std() * rng.random() * (0.3 + pulses**4)


def crackle(t: np.ndarray, rng: Random) -> np.ndarray:
    """Rain, fire and applause."""
    clicks = _white(t, rng) * (abs(_white(t, rng)) > rng.uniform(2.3, 3.3))
    ring = _white(t[:400], rng) * np.exp(-t[:400] / rng.uniform(0.0002, 0.004))
    return np.convolve(clicks, ring, "same")


def oscillator(t: np.ndarray, rng: Random) -> np.ndarray:
    """A synthesiser's plain or modulated waves, on random notes."""
    step, centre = t * 2 ** rng.uniform(-1.5, 2.5), rng.uniform(6, 10)
    keys = np.array([rng.randint(-7, 7) for _ in range(int(step[-1]) + 1)])
    hertz = 2 ** (centre + keys[step.astype(int)] / 12)
    if rng.random() < 0.3:
        phase = 2 * np.pi * np.cumsum(hertz) / RATE
        tone = np.sin(phase + rng.uniform(1, 6) * np.sin(rng.choice([1, 2, 1.41, 3.5]) * phase))
    else:
        shape = rng.random()
        detunings = rng.choice([[1], [1], [0.995, 1.005], [0.99, 1, 1.008]])
        tone = sum(_wave(hertz * own, Random(shape)) for own in detunings)
    return tone * np.exp(-rng.choice([0, 0, 3]) * (step % 1))


KINDS = noise, siren, beeps, chirps, machine, crackle, oscillator


def _white(t: np.ndarray, rng: Random) -> np.ndarray:
    return np.random.default_rng(rng.getrandbits(32)).standard_normal(len(t))


def _curve(t: np.ndarray, rng: Random, seconds: float) -> np.ndarray:
    points = wander(rng, 200 * int(t[-1] + 1), seconds)
    return np.interp(200 * t, range(len(points)), points)


def _wave(hertz: np.ndarray, rng: Random) -> np.ndarray:
    phase = 2 * np.pi * np.cumsum(hertz) / RATE
    tone = rng.choice([np.sin, square, sawtooth, sawtooth, lambda x: sawtooth(x, 0.5)])(phase)
    return lfilter(*butter(2, min(15000, hertz.mean() * 2 ** rng.uniform(1.5, 7)), fs=RATE), tone)
