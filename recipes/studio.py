"""What lies between a player and a file: microphones, amplifiers, rooms, effects and codecs."""

import io
from functools import cache
from random import Random

import numpy as np
import soundfile
from scipy import fft
from scipy.ndimage import uniform_filter1d

from recipes import DATA
from recipes.samples import RATE, read


def levelled(audio: np.ndarray, decibels: float = 0.0) -> np.ndarray:
    """At this level while it sounds."""
    power = np.square(audio[..., : audio.shape[-1] // 3200 * 3200]).reshape(-1, 3200).mean(1)
    loud = power[power >= 0.02 * power.max()].mean()
    return audio * np.float32(10 ** (decibels / 20) / (np.sqrt(loud) + 1e-9))


def compressed(audio: np.ndarray, rng: Random) -> np.ndarray:
    """Through a compressor of random ratio and speed."""
    power = uniform_filter1d(np.square(levelled(audio)), round(rng.uniform(0.01, 0.08) * RATE))
    return audio * (1 + abs(power) * 10 ** rng.uniform(0.5, 2)) ** -rng.uniform(0.15, 0.4)


def overdriven(audio: np.ndarray, rng: Random) -> np.ndarray:
    """Through a guitar amplifier and its loudspeaker."""
    clipped = np.tanh(levelled(audio, rng.uniform(-3, 25)) + rng.uniform(0, 0.3))
    hertz = fft.rfftfreq(len(audio), 1 / RATE).astype(np.float32)
    speaker = hertz / (hertz + 90) / (1 + (hertz / rng.uniform(2500, 5500)) ** 4)
    return fft.irfft(fft.rfft(clipped) * speaker, len(audio))


@cache
def _measured() -> list[np.ndarray]:
    responses = [read(path) for path in sorted(DATA.glob("rooms-train/*.flac"))]
    return [own[abs(own).argmax() + 64 :] for own in responses]


class Studio:
    """One room, and the rate to record at. Sound stays a spectrum from `place` to `record`."""

    def __init__(
        self, rng: Random, length: int, rate: int, channels: int = 1, *, played: int = RATE
    ) -> None:
        """`length` and the sound that is placed are at the rate `played`."""
        self.rng, self.rate, self.channels, self.played = rng, rate, channels, played
        self.noise = np.random.default_rng(rng.getrandbits(32))
        self.length, self.size = (
            length * rate // self.played,
            4 * fft.next_fast_len(length // 4 + self.played // 2, True),
        )
        self.hertz = fft.rfftfreq(self.size * rate // self.played, 1 / rate).astype(np.float32)
        self.octaves = np.log2(self.hertz + 20)
        self.tail = self.reverberation()

    def reverberation(self) -> np.ndarray:
        """The spectrum ``(channel, bin)`` of a tail of unit energy, measured or made of noise."""
        rng, time = self.rng, np.arange(2 * self.played, dtype=np.float32) / self.played
        if rng.random() < 0.4:
            tail = rng.choice(_measured())[: len(time)]
            speeds = [2 ** rng.uniform(-0.3, 0.5) for _ in range(self.channels)]
            tails = np.stack(
                [np.interp(time * self.played * s, range(len(tail)), tail, right=0) for s in speeds]
            )
        else:
            tails = self.noise.standard_normal((self.channels, len(time)), np.float32)
            low, decay = uniform_filter1d(tails, 9), 6.9 * time / 2 ** rng.uniform(-2.3, 1.2)
            tails = low * np.exp(-decay) + 0.5 * (tails - low) * np.exp(
                -rng.uniform(1, 2.5) * decay
            )
            tails *= time > rng.uniform(0.002, 0.04)
        spectrum = self._spectrum(tails.astype(np.float32))
        return spectrum / np.sqrt(np.mean(abs(spectrum[:, self.hertz < 4000]) ** 2))

    def colour(self, depth: float) -> np.ndarray:
        """Gains that wander by about `depth` dB, as a microphone's and a body's do."""
        grid = np.linspace(4, 14.5, 64)
        broad = np.interp(grid, grid[::7], self.noise.standard_normal(10))
        decibels = depth * (
            broad + 0.5 * self.noise.standard_normal(64) + self.rng.gauss(0, 0.4) * (grid - 9)
        )
        if self.rng.random() < 0.25:  # small microphones lose the fundamentals
            decibels -= 12 * (self.rng.uniform(6, 8.3) - grid).clip(0)
        return np.interp(self.octaves, grid, 10 ** (decibels / 20)).astype(np.float32)

    def place(
        self,
        audio: np.ndarray,
        decibels: float,
        *,
        wet: float,
        pan: float = 0.0,
        depth: float = 3.0,
    ) -> np.ndarray:
        """The spectrum of mono `audio` at this level, with a tail of `wet` times its amplitude."""
        plain = self._spectrum(levelled(audio, decibels))
        angle = (pan + 1) * np.pi / 4
        direct = np.float32([[1]] if self.channels == 1 else [[np.cos(angle)], [np.sin(angle)]])
        placed = plain * self.colour(depth) * (direct / direct.max() + np.float32(wet) * self.tail)
        return placed * (
            np.linalg.norm(plain) * np.sqrt(self.channels) / (np.linalg.norm(placed) + 1e-9)
        )

    def hiss(self, decibels: float) -> np.ndarray:
        """The spectrum of noise, from white to brown."""
        white = self.noise.standard_normal((self.channels, len(self.hertz), 2), np.float32)
        noise = white.view(np.complex64)[..., 0] * (self.hertz + 30) ** -self.rng.random()
        return noise * np.float32(
            10 ** (decibels / 20) * self.size / 2**0.5 / np.linalg.norm(noise[0])
        )

    def record(self, spectrum: np.ndarray) -> np.ndarray:
        """``(channel, time)`` at the studio's rate."""
        return fft.irfft(spectrum)[..., : self.length] * (self.rate / self.played)

    def _spectrum(self, audio: np.ndarray) -> np.ndarray:
        return fft.rfft(audio.astype(np.float32), self.size)[..., : len(self.hertz)]


def through_codec(audio: np.ndarray, rate: int, rng: Random) -> np.ndarray:
    """``(channel, time)`` after Vorbis at a low bit rate."""
    file = io.BytesIO()
    level = rng.uniform(0.7, 1)
    with soundfile.SoundFile(
        file, "w", rate, len(audio), format="OGG", compression_level=level
    ) as sound:
        for start in range(0, audio.shape[1], 2**16):
            sound.write(audio[:, start : start + 2**16].T)
    file.seek(0)
    return soundfile.read(file, audio.shape[1], fill_value=0, always_2d=True)[0].T
