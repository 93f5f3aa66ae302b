"""What a mixing engineer does to a track. Audio is ``(time,)`` or ``(channel, time)``."""

from pathlib import Path
from random import Random

import numpy as np
import soundfile
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import ShortTimeFFT, get_window, resample_poly

from recipes.singers import harmony
from recipes.songs import LENGTH, RATE
from recipes.studio import Studio, compressed, levelled

_STFT = ShortTimeFFT(get_window("hann", 2048), 1024, RATE)


def read(path: Path, *, mono: bool = True) -> np.ndarray:
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    audio = audio.mean(1) if mono else audio.T[[0, -1]]
    return audio if rate == RATE else resample_poly(audio, RATE, rate, axis=-1).astype(np.float32)


def fitted(audio: np.ndarray) -> np.ndarray:
    """Cut or padded to a clip's length."""
    out = np.zeros((*audio.shape[:-1], LENGTH), np.float32)
    out[..., : audio.shape[-1]] = audio[..., :LENGTH]
    return out


def studio(rng: Random) -> Studio:
    return Studio(rng, LENGTH, RATE, 2, played=RATE)


def sped(audio: np.ndarray, semitones: float) -> np.ndarray:
    return resample_poly(audio, 50, round(50 * 2 ** (semitones / 12)), axis=-1).astype(np.float32)


def reshaped(voice: np.ndarray, semitones: float, effort: float) -> np.ndarray:
    """With its formants moved by `semitones`, and its spectrum flattened as by shouting."""
    spectra = _STFT.stft(voice)
    power = uniform_filter1d(abs(spectra) ** 2, 24, axis=0).clip(0)
    envelope = gaussian_filter1d(np.log(power + 1e-6 * power.mean() + 1e-20) / 2, 8, axis=0)
    moved = envelope[(np.arange(len(power)) / 2 ** (semitones / 12)).astype(int).clip(0, 1024)]
    tilt = np.interp(_STFT.f, [150, 700, 2500, 5000, 10000], [-1, 0.3, 1, 0.5, 0]) * effort
    gains = np.exp((moved - envelope).clip(-2, 2) + tilt[:, None])
    return _STFT.istft(spectra * gains, k1=len(voice)).astype(np.float32)


def widened(audio: np.ndarray, top: float, rng: Random) -> np.ndarray:
    """With the octave below `top` hertz copied above it, so that bandwidth is no clue."""
    size = fft.next_fast_len(audio.shape[-1], True)
    spectrum = fft.rfft(audio, size)
    edge, gain = int(0.94 * top * size / RATE), rng.uniform(0.3, 0.8)
    for start in range(edge, spectrum.shape[-1] - edge // 2, edge // 2):
        spectrum[..., start : start + edge // 2] = gain * spectrum[..., edge - edge // 2 : edge]
        gain *= rng.uniform(0.2, 0.6)
    return fft.irfft(spectrum, size)[..., : audio.shape[-1]]


def saturated(audio: np.ndarray, decibels: float) -> np.ndarray:
    return np.tanh(levelled(audio, decibels))


def amplified(audio: np.ndarray, rng: Random, drive: tuple[float, float]) -> np.ndarray:
    """Through a valve amplifier, driven by that many dB, and a cabinet with its resonances."""
    hertz, noise = fft.rfftfreq(len(audio), 1 / RATE), np.random.default_rng(rng.getrandbits(32))
    tight = hertz / (hertz + rng.choice([30, 200, 700]))
    driven = levelled(fft.irfft(fft.rfft(audio) * tight.astype(np.float32)), rng.uniform(*drive))
    clipped = np.tanh(driven + rng.uniform(0, 0.4))
    cone = np.interp(np.log2(hertz + 20), np.linspace(5, 14, 70), noise.normal(0, 0.35, 70))
    cone += rng.uniform(0, 1.3) * np.exp(-(np.log2((hertz + 1) / rng.uniform(1500, 3500)) ** 2))
    cabinet = hertz / (hertz + 70) / (1 + (hertz / rng.uniform(3000, 6500)) ** 4) * np.exp(cone)
    return fft.irfft(fft.rfft(clipped) * cabinet.astype(np.float32))


def wobbled(audio: np.ndarray, rng: Random, semitones: float) -> np.ndarray:
    """With a vibrato that comes and goes, as a guitarist's or a chorus pedal's."""
    time, speed = np.arange(len(audio)) / RATE, rng.uniform(3.5, 7)
    depth = np.interp(time, np.arange(0, 14, 0.5), [rng.random() ** 2 for _ in range(28)])
    delay = depth * semitones * 0.058 / (2 * np.pi * speed) * np.sin(2 * np.pi * speed * time)
    return np.interp(time + delay, time, audio).astype(np.float32)


def roughened(voice: np.ndarray, rng: Random) -> np.ndarray:
    """With the sliding pitch, the jitter and the rasp of a strained throat."""
    time, noise = np.arange(len(voice)) / RATE, np.random.default_rng(rng.getrandbits(32))

    def drift(hertz: float) -> np.ndarray:
        knots = np.arange(0, time[-1] + 1, 1 / hertz)
        return CubicSpline(knots, noise.normal(size=len(knots)))(time)

    strain = (drift(2) + rng.uniform(-0.5, 1)).clip(0, 1.5)
    delay = drift(3) * rng.uniform(0, 0.006)
    delay += strain * drift(rng.uniform(60, 250)) * rng.uniform(0, 6e-5)
    voice = CubicSpline(time, voice)((time + delay).clip(0, time[-1]))
    rasp = drift(rng.uniform(60, 300)) * rng.uniform(0, 0.35) + drift(3000) * rng.uniform(0, 0.12)
    return (voice * (1 + strain * rasp)).astype(np.float32)


def lead(audio: np.ndarray, rng: Random) -> np.ndarray:
    """In front of a mix. Singers and soloists get the same treatment, so that it is no clue."""
    room, wet = studio(rng), 10 ** rng.uniform(-1.5, -0.15)
    audio = compressed(audio, rng) if rng.random() < 0.75 else audio
    audio = saturated(audio, rng.uniform(-14, 2)) if rng.random() < 0.25 else audio
    pan = rng.gauss(0, 0.03) if rng.random() < 0.92 else rng.uniform(-0.7, 0.7)
    spectrum = room.place(audio, 0, wet=wet, pan=pan, depth=2)
    if rng.random() < 0.25:  # an echo
        delay = -2j * np.pi * room.hertz * rng.uniform(0.07, 0.4)
        spectrum *= 1 + rng.uniform(0.1, 0.45) * np.exp(delay.astype(np.complex64))
    for _ in range(rng.choice([0] * 6 + [1, 1, 2])):
        other = harmony(audio, rng.choice([0.1, -0.1, 0.15, -0.15, 3, 4, -5, 5, 7, -3]), rng)
        spectrum += room.place(other, rng.uniform(-12, -2), wet=wet, pan=rng.uniform(-0.9, 0.9))
    return room.record(spectrum)


def washed(audio: np.ndarray, rng: Random) -> np.ndarray:
    """Chopped, stacked and pumped to a beat, and deep in echoes that bounce from side to side."""
    room, beat, wet = studio(rng), 60 / rng.uniform(85, 175), 10 ** rng.uniform(-0.8, 0.5)
    if rng.random() < 0.3:
        size = round(beat * RATE / rng.choice([1, 2, 4]))
        fade = np.minimum(np.arange(size), np.arange(size)[::-1]).clip(0, 200) / 200
        slices = audio[: len(audio) // size * size].reshape(-1, size) * fade
        repeats = [rng.choice([1, 1, 1, 2, 4]) for _ in slices]
        audio = fitted(slices.repeat(repeats, 0).ravel())
    spectrum = room.place(audio, 0, wet=wet, pan=rng.gauss(0, 0.1), depth=4)
    for _ in range(rng.choice([0, 1, 2, 2])):
        other = harmony(audio, rng.choice([0.1, -0.1, 0.2, -0.2, 12, -12, 3, 4, -5, 7]), rng)
        spectrum += room.place(other, rng.uniform(-9, 0), wet=wet, pan=rng.uniform(-1, 1))
    if rng.random() < 0.6:
        delay = -2j * np.pi * room.hertz * beat * rng.choice([0.5, 0.75, 1])
        echo = rng.uniform(0.25, 0.7) * np.exp(delay.astype(np.complex64))
        spectrum *= 1 + np.stack([echo, echo**2]) * (1 + echo**2)
    pump = np.exp(-(np.arange(LENGTH) / RATE / beat % 1) * 5) * rng.choice([0, 0, rng.random()])
    return room.record(spectrum) * (1 - uniform_filter1d(pump, 200))
