"""Write and read standard MIDI files."""

import math
import warnings
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsep.errors import InputError, TorchsepWarning
from torchsep.labels import midi_events
from torchsep.labels.grid import Grid
from torchsep.labels.limits import LIMITS, check_size
from torchsep.labels.midi_events import DRUMS, NAME, TEMPO, Event
from torchsep.labels.parts import Part, told_apart
from torchsep.labels.text import decoded, read_bytes

#: Onset and offset in ticks, key and velocity.
Played = tuple[int, int, int, int]


def write_midi(
    path: Path,
    parts: Sequence[Part],
    *,
    tuning: float = 0.0,
    tempo: float | Grid = 120,
    quantise: int | None = None,
) -> None:
    """A track for each part, with every note at its time in seconds, whatever the `tempo`.

    A `tuning` of over a tenth of a semitone becomes a pitch bend. With `quantise`, notes move to
    the nearest of that many steps in four beats.
    """
    import mido

    grid = tempo if isinstance(tempo, Grid) else Grid.steady(tempo)
    division = 960 if grid.bars or quantise else 500 * math.ceil(round(grid.lengths[0] / 5e5, 4))
    file, step = mido.MidiFile(ticks_per_beat=division, charset="utf-8"), 3840 / (quantise or 3840)
    channels = cycle(channel for channel in range(16) if channel != DRUMS)
    first, now = file.add_track(None if grid.bars else parts[0].name or None), 0
    for beat, kind, content in grid.changes():
        first.append(mido.MetaMessage(kind, time=division * (beat - now), **content))
        now = beat
    for part in parts:
        shares = part is parts[0] and not grid.bars
        track, now, events = first if shares else file.add_track(part.name or None), 0, []
        channel = DRUMS if part.program is None else next(channels)
        track.append(mido.Message("program_change", channel=channel, program=part.program or 0))
        if abs(tuning) > 0.1 and channel != DRUMS:
            track.append(
                mido.Message(
                    "pitchwheel", channel=channel, pitch=round(4096 * min(1.99, max(-2, tuning)))
                )
            )
        spans = np.round(grid.beats([note[:2] for note in part.notes]) * division / step)
        following: dict[int, float] = {}
        for (start, end), (*_, key, velocity) in sorted(
            zip(spans.tolist(), part.notes, strict=True), reverse=True
        ):
            end = max(start + 1, end)
            if quantise:  # notes of one key may now meet
                end, following[key] = min(end, following.get(key, end)), start
            if end > start:
                events += [(round(start * step), velocity, key), (round(end * step), 0, key)]
        for tick, velocity, key in sorted(events):  # at one tick, releases come before strokes
            kind = "note_on" if velocity else "note_off"
            track.append(
                mido.Message(kind, channel=channel, note=key, velocity=velocity, time=tick - now)
            )
            now = tick
    file.save(path)


def is_midi(path: Path) -> bool:
    head = read_bytes(path, 256)
    return (
        head.startswith(b"MThd")
        or (b"MThd" in head and b"\0" in head)
        or path.suffix.lower() in (".mid", ".midi")
    )


def read_midi(path: Path, *, pedal: bool = False) -> list[Part]:
    """The parts that have notes: a track each, or a channel each where a track holds several.

    With `pedal`, a note lasts for as long as the sustain pedal holds it.
    """
    data = read_bytes(path, LIMITS["MB of MIDI"] * 10**6 + 1)
    check_size(path, "MB of MIDI", len(data) / 1e6)
    if (start := data.find(b"MThd", 0, 256)) < 0:  # RMID and MacBinary put a header before it
        raise InputError(f"{path}: not a MIDI file; export it as a standard MIDI file")
    try:
        division = int.from_bytes(data[start + 12 : start + 14])
        return _parts(_tracks(data[start:], path), division, pedal)
    except InputError:
        raise
    except (IndexError, ValueError):
        raise InputError(
            f"{path}: the MIDI file is damaged or truncated; export it again"
        ) from None


def _tracks(data: bytes, path: Path) -> list[list[Event]]:
    tracks, notes = [], 0
    for track in midi_events.tracks(data):
        tracks.append(track)
        notes += sum(status >> 4 == 9 and body[1] > 0 for _, status, body in track)
        check_size(path, "notes", notes)
    if not tracks:
        raise ValueError
    if len(tracks) < (stated := int.from_bytes(data[10:12])):
        message = (
            f"{path} holds {len(tracks)} of the {stated} tracks that it says; is it cut short?"
        )
        warnings.warn(message, TorchsepWarning, stacklevel=1)
    return [midi_events.in_turn(tracks)] if data[8:10] == b"\0\2" else tracks


def _parts(tracks: list[list[Event]], division: int, pedal: bool) -> list[Part]:
    if not (division & 0xFF if division >> 15 else division):
        raise ValueError
    events, parts = [event for track in tracks for event in track], []
    seconds, anywhere = _clock(events, division), _programs(events)
    plays_drums = midi_events.drum_channels(events)
    pedals = midi_events.pedals(events if pedal else [])
    played = [(track, notes) for track in tracks if (notes := _notes(track))]
    for track, notes in played:
        programs = anywhere | _programs(track)
        # Some editors spread one player over several channels.
        players: dict[tuple[int | None, int], list[Played]] = defaultdict(list)
        for channel, own in sorted(notes.items()):
            for note in _sustained(own, pedals[channel]):
                program = None if plays_drums(channel, note[0]) else programs.get(channel, 0)
                players[program, channel * (len(played) == 1)].append(note)
        names = [body[1:] for _, status, body in track if status == 0xFF and body[0] == NAME]
        for (program, _), own in players.items():
            own.sort()
            times = zip(seconds([note[:2] for note in own]), own, strict=True)
            name = (
                decoded(names[0].replace(b"\0", b""), "cp932")
                if names and len(players) == 1
                else ""
            )
            parts.append(Part(name, program, [(a, b, *note[2:]) for (a, b), note in times]))
    return told_apart(parts)


def _notes(track: list[Event]) -> dict[int, list[Played]]:
    """By channel. A note that is never released ends at the next, or lasts as long as any."""
    strokes: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for tick, status, body in track:
        if (kind := status >> 4) in (8, 9):
            strokes[status & 15, min(body[0], 127)].append((tick, min(body[1], 127) * (kind == 9)))
    notes: dict[int, list[Played]] = defaultdict(list)
    unreleased: dict[int, list[Played]] = defaultdict(list)
    for (channel, key), own in strokes.items():
        # The earliest note is released first, unless that would hand on a lost release.
        held, lacking = [], 2 * sum(velocity > 0 for _, velocity in own) > len(own)
        for tick, velocity in own:
            if velocity:
                held.append((tick, velocity))
            elif held:
                onset, velocity = held.pop(-1 if lacking and held[-1][0] < tick else 0)
                notes[channel].append((onset, tick, key, velocity))
        unreleased[channel] += [(onset, track[-1][0], key, velocity) for onset, velocity in held]
    for channel, left in unreleased.items():
        onsets = sorted(note[0] for note in (*notes[channel], *left))
        lengths = sorted(note[1] - note[0] for note in notes[channel]) or [0, track[-1][0]]
        for onset, end, key, velocity in left:
            following = bisect_right(onsets, onset + lengths[(len(lengths) - 1) // 2] // 2)
            offset = min(end, onset + lengths[-1], *onsets[following : following + 1])
            notes[channel].append((onset, offset, key, velocity))
    return {channel: own for channel, own in notes.items() if own}


def _sustained(notes: list[Played], pedals: list[tuple[int, int]]) -> Iterator[Played]:
    """A note that is released under the pedal ends with that, or when its key is struck again."""
    following: dict[int, int] = {}
    for onset, offset, key, velocity in sorted(notes, reverse=True):
        if held := bisect_right(pedals, offset, key=lambda span: span[0]):
            lifted = pedals[held - 1][1]
            offset = max(offset, min(lifted, following.get(key, lifted)))
        following[key] = onset
        yield onset, offset, key, velocity


def _programs(events: list[Event]) -> dict[int, int]:
    """The first of each channel."""
    return {
        status & 15: body[0] & 127 for _, status, body in reversed(events) if status >> 4 == 0xC
    }


def _clock(events: list[Event], division: int) -> Callable[[ArrayLike], Any]:
    """Turns ticks into seconds, by the tempo map."""
    tempi = {0: 500_000}
    for tick, status, body in events:
        if status == 0xFF and body[0] == TEMPO and len(body) == 4:
            tempi[tick] = int.from_bytes(body[1:])
    ticks = np.array([*sorted(tempi), max((event[0] for event in events), default=0) + 1], float)
    lengths = np.array([tempi[tick] for tick in sorted(tempi)]) / 1e6 / division
    if division >> 15:  # frames in a second, and ticks in a frame
        frames = 256 - (division >> 8)
        lengths[:] = 1 / (29.97 if frames == 29 else frames) / (division & 0xFF)
    seconds = np.r_[0, np.cumsum(np.diff(ticks) * lengths)]
    return lambda at: np.interp(np.asarray(at, float), ticks, seconds).tolist()
