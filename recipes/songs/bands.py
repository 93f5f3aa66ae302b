"""Drums, bass and the rest of a band, playing real arrangements and made-up ones."""

from dataclasses import dataclass
from functools import cache
from random import Random

import numpy as np
from scipy.signal import resample_poly

from recipes import composing, players, samples, soundfonts
from recipes.songs import LENGTH, RATE, SECONDS, arrangements, effects, kits
from recipes.songs.arrangements import Arrangement, Stroke
from recipes.studio import Studio, compressed

_BASSES, _GUITARS, _CHOIRS = range(32, 40), range(24, 32), (52, 53, 54, 85, 91)
_LEADS = (22, 26, 27, 29, 30, 40, 56, 57, 59, 64, 65, 66, 71, 73, 80, 81)


@dataclass
class Part:
    """`font` is None for a player of recorded notes."""

    program: int
    notes: list[Stroke]
    font: str | None
    audio: np.ndarray | None = None


def arranged(rng: Random) -> tuple[list[Stroke], list[Part]]:
    """The drummer's strokes, and a bass with up to four other parts."""
    song = arrangements.excerpt(rng) if rng.random() < 0.65 else _made_up(rng)
    basses = [notes for program, notes in song.parts if program in _BASSES]
    # Low parts on other programs would blur what a bass is.
    others = [
        part
        for part in song.parts
        if part[0] not in _BASSES and np.median([note[2] for note in part[1]]) > 45
    ]
    rock, chosen = rng.random() < 0.5, []
    for program, notes in rng.sample(others, min(len(others), rng.choice([1, 2, 2, 3, 4]))):
        if rock and rng.random() < 0.75:
            program = rng.choice([25, 25, 26, 27, 27, 27, 28, 29, 30])
        elif program in _CHOIRS or rng.random() < 0.2:
            program = rng.choice([0, 0, 4, 16, 18, 24, 25, 48, 50, 61, 89, *_LEADS])
        chosen.append((program, notes))
    for notes in basses[:1]:
        drop = 12 * int(np.median([note[2] for note in notes]) > 46)
        program = rng.choice([32, 33, 33, 33, 34, 34, 35, 36, 38, 39])
        chosen.append((program, [(t, n, max(23, key - drop), v) for t, n, key, v in notes]))
    parts = [cast(program, notes, rng) for program, notes in chosen]
    return song.drums if len(song.drums) > 20 and rng.random() < 0.6 else kits.groove(rng), parts


def cast(program: int, notes: list[Stroke], rng: Random) -> Part:
    """For a player of recorded notes, or for a soundfont."""
    sampled = _players(program) and rng.random() < 0.45
    return Part(program, notes, None if sampled else rng.choice([*kits.FONTS]))


def synthesise(parts: list[Part]) -> None:
    """Give the soundfonts' parts their audio. Many at once save loading each font anew."""
    for name, font in kits.FONTS.items():
        own = [part for part in parts if part.font == name]
        clips = [(0, part.program, part.notes) for part in own]
        for part, audio in zip(own, soundfonts.render(font, clips, SECONDS, gap=1), strict=True):
            part.audio = audio.astype(np.float32)


def produced(strokes: list[Stroke], parts: list[Part], rng: Random) -> dict[str, np.ndarray]:
    """Stereo ``drums``, ``bass`` and ``other``."""
    stems = recorded(parts, effects.studio(rng), rng, cuts=(5, 7.5))
    drums = sum(kits.recorded(kits.played(strokes, rng), rng).values())
    return {"drums": compressed(drums, rng) if rng.random() < 0.4 else drums} | stems


def recorded(
    parts: list[Part], room: Studio, rng: Random, cuts: tuple[float, float]
) -> dict[str, np.ndarray]:
    """``bass`` and ``other``. `cuts` bounds the log2 of the hertz where other parts roll off."""
    wide, spectra = rng.uniform(0.3, 1), {}
    for part in parts:
        audio = effects.fitted(_sampled(part, rng) if part.audio is None else part.audio)
        if audio.std() < 1e-6:
            continue
        if part.program in _LEADS and rng.random() < 0.4:
            audio = effects.wobbled(audio, rng, rng.uniform(0.1, 0.9))
        if part.program in _GUITARS[2:5] and rng.random() < 0.75:
            audio = effects.amplified(audio, rng, (-10, 30))
        elif part.program in _BASSES and rng.random() < 0.4:
            audio = effects.saturated(audio, rng.uniform(-8, 8))
        audio = compressed(audio, rng) if rng.random() < 0.5 else audio
        if part.program in _BASSES:
            dull = 1 + (room.hertz / 2 ** rng.uniform(8, 13)) ** 2
            spectra["bass"] = room.place(audio, 0, wet=0.1 * rng.random() ** 3) / np.sqrt(dull)
        else:
            wet, pan = 10 ** rng.uniform(-1.4, -0.1), wide * rng.uniform(-1, 1)
            thin = 1 + (2 ** rng.uniform(*cuts) / (room.hertz + 1)) ** 4
            placed = room.place(audio, rng.gauss(0, 3), wet=wet, pan=pan) / np.sqrt(thin)
            spectra["other"] = spectra.get("other", 0) + placed
    return {name: room.record(own) for name, own in spectra.items()}


def _made_up(rng: Random) -> Arrangement:
    """Strummed chords or power chords, a bass line and perhaps a tune."""
    piece = composing.Piece(rng, SECONDS, steady=True)
    bass = composing.bass_line(piece, 28, 48)
    lines = [(33, bass), (rng.choice([0, 25, 27]), composing.accompaniment(piece, 43, 76))]
    if rng.random() < 0.5:
        chords = [(n, 40 + (n.midi - 40) % 12 + step) for n in bass for step in (0, 7, 12)]
        lines.append((27, [composing.Note(n.start, n.end, key, n.force) for n, key in chords]))
    if rng.random() < 0.5:
        lines.append((rng.choice(_LEADS), composing.melody(piece, 55, 79)))
    parts = [
        (
            program,
            [
                (n.start, min(n.end, SECONDS) - n.start, n.midi, min(127, int(40 + 80 * n.force)))
                for n in piece.performed(notes, 0.008)
                if 0 <= n.start < min(n.end, SECONDS)
            ],
        )
        for program, notes in lines
    ]
    return Arrangement([], [part for part in parts if part[1]])


@cache
def recorded_players() -> list[samples.Player]:
    return [p for p in samples.recorded() if p.instrument != "voice" and len(p.samples) > 4]


def _players(program: int) -> list[samples.Player]:
    return [p for p in recorded_players() if program in samples.ROLES[p.instrument][3]]


def _sampled(part: Part, rng: Random) -> np.ndarray:
    notes = [composing.Note(t, t + n, key, v / 127) for t, n, key, v in part.notes]
    length = LENGTH * samples.RATE // RATE
    take = players.play(rng.choice(_players(part.program)), notes, length, rng.gauss(0, 0.1), rng)
    return resample_poly(take.audio, RATE, samples.RATE)
