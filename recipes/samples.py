"""Recorded notes and strokes, and those of soundfonts, made ready for the sampler."""

import csv
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import correlate, resample_poly

from recipes import DATA, soundfonts

RATE = 32000
_BLOCK = 320  # samples in a step of an envelope

#: Each instrument's role, its range, and the General MIDI programs that play it.
INSTRUMENTS = {
    "violin": ("line", 55, 96, [40, 110]),
    "viola": ("line", 48, 84, [41]),
    "cello": ("line", 36, 76, [42]),
    "contrabass": ("line", 28, 60, [43]),
    "strings": ("pad", 36, 91, [44, 48]),
    "flute": ("line", 60, 96, [73, 74, 75]),
    "oboe": ("line", 58, 89, [68]),
    "english_horn": ("line", 52, 81, [69]),
    "clarinet": ("line", 50, 89, [71]),
    "bassoon": ("line", 34, 72, [70]),
    "soprano_sax": ("line", 56, 87, [64]),
    "alto_sax": ("line", 49, 81, [65]),
    "tenor_sax": ("line", 44, 77, [66]),
    "baritone_sax": ("line", 36, 69, [67]),
    "trumpet": ("line", 54, 84, [56, 59]),
    "french_horn": ("line", 38, 77, [60]),
    "trombone": ("line", 38, 72, [57]),
    "tuba": ("line", 29, 58, [58]),
    "harmonica": ("line", 60, 88, [22]),
    "synthesiser": ("line", 36, 88, [80, 81]),
    "voice": ("line", 43, 81, [52, 53]),
    "accordion": ("pad", 43, 88, [21, 23]),
    "harmonium": ("pad", 41, 84, [20]),
    "organ": ("pad", 36, 91, [17]),
    "piano": ("keys", 24, 103, [0, 1]),
    "electric_piano": ("keys", 36, 91, [4, 5]),
    "harpsichord": ("keys", 36, 88, [6]),
    "harp": ("keys", 31, 96, [46]),
    "vibraphone": ("keys", 53, 89, [11]),
    "marimba": ("keys", 45, 93, [12]),
    "xylophone": ("keys", 65, 100, [13]),
    "pizzicato": ("keys", 36, 84, [45]),
    "acoustic_guitar": ("guitar", 40, 81, [24, 25, 105]),
    "electric_guitar": ("guitar", 40, 84, [26, 27, 28, 29, 30]),
    "electric_bass": ("bass", 28, 60, [32, 33, 34, 35, 36, 38]),
}
#: The same for instruments that join no ensemble, and that the classifier is to call unknown.
STRANGERS = {
    "clavinet": ("keys", 36, 84, [7]),
    "celesta": ("keys", 60, 96, [8]),
    "glockenspiel": ("keys", 72, 100, [9]),
    "music_box": ("keys", 60, 96, [10]),
    "bells": ("keys", 55, 84, [14, 112]),
    "dulcimer": ("keys", 48, 84, [15]),
    "timpani": ("keys", 36, 57, [47]),
    "pan_flute": ("line", 60, 88, [75, 76]),
    "whistle": ("line", 72, 96, [78, 79]),
    "sitar": ("guitar", 48, 79, [104]),
    "banjo": ("guitar", 48, 81, [105]),
    "koto": ("guitar", 50, 84, [106, 107]),
    "kalimba": ("keys", 55, 86, [108]),
    "bagpipe": ("line", 55, 81, [109, 111]),
    "steel_drums": ("keys", 52, 86, [114]),
    "synth_bass": ("bass", 28, 60, [38, 39]),
    "synth_pad": ("pad", 40, 84, [62, 88, 90, 95]),
    "synth_effects": ("pad", 40, 84, [96, 98, 101, 103]),
}
ROLES = INSTRUMENTS | STRANGERS
#: General MIDI's keys for the kit, under the names of ``strokes/``.
_KIT = {
    "bass_drum": [35, 36],
    "snare": [38, 40],
    "hi_hat": [42, 44, 46],
    "ride_cymbal": [51, 59],
    "crash_cymbal": [49, 57],
    "tom": [41, 45, 48],
}


@dataclass(frozen=True)
class Sample:
    """A note that can be held: past `end` it goes on from `loop`, falling by `decay` dB a second.

    `midi` is the pitch that was measured, not the one it is named after.
    """

    audio: np.ndarray
    midi: float
    loop: int
    end: int
    decay: float


@dataclass(frozen=True)
class Player:
    """One instrument as one collection recorded it. `folder` says where it came from."""

    instrument: str
    collection: str
    folder: str
    samples: list[Sample]


@dataclass(frozen=True)
class Bank:
    """The pitched players, and the strokes of each drum by collection."""

    players: list[Player]
    drums: dict[str, list[list[np.ndarray]]]


def load(cache: Path) -> Bank:
    """All samples. They take a few minutes to prepare, so they are kept in the file `cache`."""
    if not cache.exists():
        cache.parent.mkdir(parents=True, exist_ok=True)
        programs = {name: own[3] for name, own in INSTRUMENTS.items()}
        rendered = from_fonts(programs, soundfonts.FONTS | soundfonts.NOTE_FONTS)
        cache.write_bytes(pickle.dumps(Bank([*recorded(), *rendered], _drums())))
    return pickle.loads(cache.read_bytes())


def read(path: Path) -> np.ndarray:
    """A recording in mono at `RATE`."""
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return resample_poly(audio.mean(1), RATE, rate).astype(np.float32)


def recorded() -> list[Player]:
    """A player for each instrument of each collection of notes."""
    players: dict[tuple[str, str, str], list[Sample]] = {}
    for folder in ("notes", "instruments"):
        for row in csv.DictReader((DATA / folder / "index.csv").read_text().splitlines()):
            key = row["instrument"], row["collection"], folder
            if sample := _prepared(read(DATA / folder / row["file"]), int(row["midi"]), key[0]):
                players.setdefault(key, []).append(sample)
    return [Player(*key, samples) for key, samples in players.items()]


def from_fonts(programs: dict[str, list[int]], fonts: dict[str, Path]) -> list[Player]:
    """A player for each of the instruments' `programs` in each font that has it."""
    players = []
    for font, path in fonts.items():
        notes = [
            (name, program, key)
            for name in programs
            for program in programs[name]
            for key in range(ROLES[name][1], ROLES[name][2] + 1, 3)
        ]
        clips = [(0, p, [(0, 2.1, key, (110, 55, 85)[key // 3 % 3])]) for _, p, key in notes]
        found: dict[tuple[str, int], list[Sample]] = {}
        for (name, program, key), audio in zip(
            notes, soundfonts.render(path, clips, 2, rate=RATE, gap=1), strict=True
        ):
            if sample := _prepared(audio.astype(np.float32), key, name):
                found.setdefault((name, program), []).append(sample)
        players += [Player(name, font, "fonts", own) for (name, _), own in found.items()]
    return [player for player in players if len(player.samples) > 4]


def _drums() -> dict[str, list[list[np.ndarray]]]:
    found: dict[tuple[str, str], list[np.ndarray]] = {}
    for path in sorted(DATA.glob("strokes/*/*.flac")):
        found.setdefault((path.parent.name, path.stem.split("-")[0]), []).append(read(path))
    for font, path in soundfonts.FONTS.items():
        strokes = [(n, kit, key) for kit in (0, 8, 16, 25, 32) for n in _KIT for key in _KIT[n]]
        clips = [(soundfonts.DRUM_CHANNEL, kit, [(0, 0.5, key, 105)]) for _, kit, key in strokes]
        for (name, kit, _), audio in zip(
            strokes, soundfonts.render(path, clips, 2, rate=RATE, gap=1), strict=True
        ):
            found.setdefault((name, f"{font}{kit}"), []).append(audio.astype(np.float32))
    drums: dict[str, list[list[np.ndarray]]] = {}
    for (name, _), strokes in found.items():
        drums.setdefault(name, []).append([trimmed(x) for x in strokes])
    return drums


def trimmed(stroke: np.ndarray) -> np.ndarray:
    """From its attack on, with a peak of one and a fade at the end."""
    peak = abs(stroke).max()
    cut = stroke[max(0, np.argmax(abs(stroke) > 0.1 * peak) - 32) :] / peak
    return cut * np.linspace(3, 0, len(cut), dtype=np.float32).clip(0, 1)


def _prepared(audio: np.ndarray, midi: int, instrument: str) -> Sample | None:
    """Trimmed, tuned and looped. None if it is silent, or not the pitch that it is called."""
    level = np.sqrt(np.square(audio[: len(audio) // _BLOCK * _BLOCK]).reshape(-1, _BLOCK).mean(1))
    if level.max() < 1e-5:
        return None
    sustained = ROLES[instrument][0] in ("line", "pad")
    # A player who swells from nothing is heard to begin only some way up.
    first = int(np.argmax(level > 0.13 * level[:80].max()))
    start = first * _BLOCK
    start += max(0, int(np.argmax(abs(audio[start:]) > 0.1 * level[:80].max())) - 48)
    audio, level = audio[start:].copy(), np.convolve(level[first:], np.ones(5) / 5, "same")
    last = np.flatnonzero(level > (0.35 if sustained else 0.004) * level.max())[-1]
    end = min(last * _BLOCK, len(audio) - RATE // 8)
    if end < RATE // (3 if sustained else 8) or (pitch := _pitch(audio[:end], midi)) is None:
        return None

    # The loop starts where the waveform best matches its end, and is level throughout.
    seam, near = min(1600, end // 4), end // 2
    around = audio[near - seam : near + seam // 2]
    loop = near + int(np.argmax(correlate(around, audio[end - seam : end], "valid")))
    ratio = np.std(audio[loop - seam : loop]) / (np.std(audio[end - seam : end]) + 1e-9)
    audio[loop:] *= ratio ** (np.arange(len(audio) - loop) / (end - loop)).clip(0, 1)
    ramp = np.linspace(0, 1, seam, dtype=np.float32)
    audio[end - seam : end] += ramp * (audio[loop - seam : loop] - audio[end - seam : end])
    decay = 0 if sustained else max(4, 20 * np.log10(ratio) * RATE / (end - loop))
    loudness = np.std(audio[: min(end, RATE if sustained else RATE // 3)])
    return Sample(audio[: end + 4] / loudness, pitch, loop, end, float(decay))


def _pitch(audio: np.ndarray, midi: int) -> float | None:
    size, steps = 2**17, np.linspace(-0.6, 0.6, 61)
    power = abs(np.fft.rfft(audio * np.hanning(2 * len(audio))[len(audio) :], size)) ** 2
    running = np.cumsum(power)

    def at(orders: np.ndarray, pitches: np.ndarray, width: float) -> np.ndarray:
        bins = np.outer(440 * 2 ** ((pitches - 69) / 12), orders) * size / RATE
        low, high = (
            np.interp(bins * (1 + s), np.arange(len(power)), running) for s in (-width, width)
        )
        return high - low

    pitch = midi + steps[np.argmax(np.sqrt(at(np.arange(1, 5), midi + steps, 0.004)).sum(1))]
    odd, even, between = (
        at(np.arange(first, 9, step), np.array([pitch]), 0.02).sum()
        for first, step in ((1, 2), (2, 2), (0.5, 1))
    )
    return float(pitch) if odd > 0.02 * even and between < 0.15 * (odd + even) else None
