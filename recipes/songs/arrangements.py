"""Excerpts of the MIDI songs that come with three games."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from random import Random

import mido

from recipes.songs import SECONDS, SHARE
from recipes.soundfonts import DRUM_CHANNEL

_FOLDERS = ("games/openttd/baseset/openmsx", "games/simutrans/music", "planetblupi/music")
#: Start and length in seconds, key and velocity.
Stroke = tuple[float, float, int, int]


@dataclass(frozen=True)
class Arrangement:
    """The kit's strokes, and each other part as its General MIDI program and its notes."""

    drums: list[Stroke]
    parts: list[tuple[int, list[Stroke]]]


def excerpt(rng: Random) -> Arrangement:
    """A clip's length of any song, at another tempo, in another key, and not quite on the grid."""
    song = rng.choice(_songs())
    pace, shift, loose = 2 ** rng.uniform(-0.3, 0.3), rng.randint(-4, 3), rng.uniform(0.002, 0.012)
    zero = rng.uniform(0, max(0, max(note[0] for note in song.parts[0][1]) - SECONDS * pace))

    def played(notes: list[Stroke], shift: int) -> list[Stroke]:
        timed = (
            ((start - zero) / pace + rng.gauss(0, loose), length / pace, key + shift, velocity)
            for start, length, key, velocity in notes
            if 0 <= start - zero < SECONDS * pace
        )
        return sorted(
            (t, min(n, SECONDS - t), key, min(127, max(25, velocity + rng.randint(-10, 10))))
            for t, n, key, velocity in timed
            if 0 <= t < SECONDS and 0 <= key < 128
        )

    parts = [(program, played(notes, shift)) for program, notes in song.parts]
    return Arrangement(played(song.drums, 0), [part for part in parts if len(part[1]) > 3])


def midi_files() -> list[Path]:
    return [path for name in _FOLDERS for path in sorted((SHARE / name).glob("*.mid"))]


@cache
def _songs() -> list[Arrangement]:
    songs = []
    for path in midi_files():
        notes, programs, down, now = defaultdict(list), defaultdict(int), {}, 0.0
        try:
            messages = list(mido.MidiFile(path, clip=True))
        except (mido.KeySignatureError, OSError, EOFError):
            continue
        for message in messages:
            now += message.time
            if message.type == "program_change" and message.channel != DRUM_CHANNEL:
                programs[message.channel] = message.program
            elif message.type in ("note_on", "note_off"):
                if began := down.pop(key := (message.channel, message.note), None):
                    note = began[0], max(0.04, now - began[0]), message.note, began[1]
                    notes[message.channel, programs[message.channel]].append(note)
                if message.type == "note_on" and message.velocity:
                    down[key] = now, message.velocity
        drums = notes.pop((DRUM_CHANNEL, 0), [])
        # The programs from 112 up are drums and effects.
        parts = [(program, own) for (_, program), own in notes.items() if program < 112]
        songs.append(Arrangement(drums, sorted(parts, key=lambda part: -len(part[1]))))
    return [song for song in songs if song.parts]
