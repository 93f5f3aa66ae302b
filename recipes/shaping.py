"""Change a sampled player's tone into what another player, or another instrument, would give."""

from random import Random

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import ShortTimeFFT, butter, get_window, resample_poly, sosfiltfilt

from recipes.composing import Note
from recipes.players import STEP, wander
from recipes.samples import RATE

STFT = ShortTimeFFT(get_window("hann", 1024), 256, RATE)


def body(rng: Random) -> np.ndarray:
    """The gains that make one wooden body into another, whose resonances lie elsewhere."""
    octaves, decibels = np.log2(STFT.f.clip(60) / 60), 0
    for spacing, size in ((1, 3), (0.3, 3), (0.1, rng.uniform(0, 4))):
        knots = np.arange(0, octaves[-1] + spacing, spacing)
        decibels += np.interp(octaves, knots, [rng.gauss(0, size) for _ in knots])
    return 10 ** (np.asarray(decibels)[:, None] / 20)


def scratched(spectra: np.ndarray, times: np.ndarray, hertz: float, rng: Random) -> np.ndarray:
    """Until the bow grips, after the `times` of zero, some of each partial is noise around it."""
    noise = np.random.default_rng(rng.getrandbits(32)).normal(size=(2, *spectra.shape))
    around = gaussian_filter1d(abs(spectra), hertz / STFT.delta_f * rng.uniform(0.1, 0.4), axis=0)
    share = rng.random() ** 2 * np.exp(-times.clip(0) / rng.uniform(0.05, 0.35))
    return (1 - share / 2) * spectra + share * around * (noise[0] + 1j * noise[1])


def shaded(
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
    spectra, times = STFT.stft(audio), STFT.t(len(audio))
    starts, keys = np.array([(note.start, note.midi) for note in notes]).T
    latest = (np.searchsorted(starts, times) - 1).clip(0)
    orders = STFT.f[:, None] / (440 * 2 ** ((gaussian_filter1d(keys[latest], 3) - 69) / 12))
    curve = wander(rng, len(audio) // STEP, rng.uniform(0.4, 1.5))
    softness = swing * np.interp(times * RATE / STEP, range(len(curve)), curve)
    softness += (damping * (times - starts[latest] - 0.02) / 2).clip(0, 2.5)
    gains = orders.clip(1, 30) ** -(slope + softness) * np.exp(-softness)
    return STFT.istft(spectra * gains, k1=len(audio)).astype(np.float32)


def straightened(audio: np.ndarray, hertz: float, share: float) -> np.ndarray:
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
    spectra = STFT.stft(np.interp(4 * even, np.arange(len(fine)), fine))
    levels = np.log(gaussian_filter1d(abs(spectra) ** 2, 1.5, axis=0) + 1e-9) / 2
    levels -= np.log((abs(spectra) ** 2).sum(0) + 1e-6) / 2  # which keeps the attack
    gains = np.exp(share * (gaussian_filter1d(levels, 5) - levels).clip(-1, 1))
    return STFT.istft(spectra * gains, k1=len(audio))
