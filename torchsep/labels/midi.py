"""Standard MIDI files.

mido writes them. It refuses files that players accept, such as those with odd key signatures or
short meta events, so they are read here, by skipping all but notes and tempi.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from torchsep.errors import InputError
from torchsep.labels.parts import Part, decoded, told_apart
from torchsep.labels.text import read_bytes

#: The tick, the status and the data. A meta event's data begin with its type.
Event = tuple[int, int, bytes]

_TICKS = 1000  # in a second: 500 to a beat, at 120 beats a minute
_DRUMS = 9
_TEMPO, _NAME = 0x51, 0x03


def write_midi(path: Path, parts: Sequence[Part], *, tuning: float = 0.0) -> None:
    """A track for each part, at a steady tempo, so that a DAW shows each note at its time.

    A `tuning` of over a tenth of a semitone becomes a pitch bend.
    """
    import mido

    file = mido.MidiFile(ticks_per_beat=_TICKS // 2, charset="utf-8")
    channels = cycle(channel for channel in range(16) if channel != _DRUMS)
    for part in parts:
        track, now, events = file.add_track(part.name or None), 0, []
        channel = _DRUMS if part.program is None else next(channels)
        if part is parts[0]:
            track.append(mido.MetaMessage("set_tempo", tempo=500_000))
        track.append(mido.Message("program_change", channel=channel, program=part.program or 0))
        if abs(tuning) > 0.1 and channel != _DRUMS:
            track.append(
                mido.Message(
                    "pitchwheel", channel=channel, pitch=round(4096 * min(1.99, max(-2, tuning)))
                )
            )
        for onset, offset, key, velocity in part.notes:
            start = round(onset * _TICKS)
            events += [(start, velocity, key), (max(start + 1, round(offset * _TICKS)), 0, key)]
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


def read_midi(path: Path) -> list[Part]:
    """The parts that have notes: a track each, or a channel each where a track holds several."""
    data = read_bytes(path)
    if (start := data.find(b"MThd", 0, 256)) < 0:  # RMID and MacBinary put a header before it
        raise InputError(f"{path}: not a MIDI file; export it as a standard MIDI file")
    try:
        return _parts(data[start:])
    except (IndexError, ValueError):
        raise InputError(
            f"{path}: the MIDI file is damaged or truncated; export it again"
        ) from None


def _parts(data: bytes) -> list[Part]:
    division = int.from_bytes(data[12:14])
    if len(data) < 14 or not (division & 0xFF if division >> 15 else division):
        raise ValueError
    tracks = [list(_events(track)) for track in _tracks(data, int.from_bytes(data[10:12]))]
    seconds, parts = _clock([event for track in tracks for event in track], division), []
    anywhere = _programs([event for track in tracks for event in track])
    played = [(track, notes) for track in tracks if (notes := _notes(track))]
    for track, notes in played:
        programs = anywhere | _programs(track)
        # Some editors spread one player over several channels.
        players: dict[object, list[int]] = defaultdict(list)
        for channel in sorted(notes):
            players[
                channel if len(played) == 1 or channel == _DRUMS else (programs.get(channel),)
            ].append(channel)
        names = [body[1:] for _, status, body in track if status == 0xFF and body[0] == _NAME]
        for channels in players.values():
            own = sorted(note for channel in channels for note in notes[channel])
            times = seconds([note[:2] for note in own])
            parts.append(
                Part(
                    decoded(names[0]) if names and len(players) == 1 else "",
                    None if channels == [_DRUMS] else programs.get(channels[0], 0),
                    [
                        (a, b, key, velocity)
                        for (a, b), (_, _, key, velocity) in zip(times, own, strict=True)
                    ],
                )
            )
    return told_apart(parts)


def _notes(track: list[Event]) -> dict[int, list[tuple[int, int, int, int]]]:
    """By channel, with times in ticks. A note that is never released lasts to the track's end."""
    notes, held = defaultdict(list), defaultdict[tuple[int, int], deque[tuple[int, int]]](deque)
    for tick, status, body in track:
        kind, channel = divmod(status, 16)
        if kind in (8, 9):
            key, velocity = (min(byte, 127) for byte in body)
            if kind == 9 and velocity:
                held[channel, key].append((tick, velocity))
            elif held[channel, key]:
                onset, velocity = held[channel, key].popleft()
                notes[channel].append((onset, tick, key, velocity))
    for (channel, key), own in held.items():
        for onset, velocity in own:
            notes[channel].append(
                (onset, onset if channel == _DRUMS else track[-1][0], key, velocity)
            )
    return notes


def _programs(events: list[Event]) -> dict[int, int]:
    """The first of each channel."""
    return {
        status & 15: body[0] & 127 for _, status, body in reversed(events) if status >> 4 == 0xC
    }


def _clock(events: list[Event], division: int) -> Callable[[ArrayLike], Any]:
    """Turns ticks into seconds, by the tempo map."""
    tempi = {0: 500_000}
    for tick, status, body in events:
        if status == 0xFF and body[0] == _TEMPO and len(body) == 4:
            tempi[tick] = int.from_bytes(body[1:])
    ticks = np.array([*sorted(tempi), max((event[0] for event in events), default=0) + 1], float)
    lengths = np.array([tempi[tick] for tick in sorted(tempi)]) / 1e6 / division
    if division >> 15:  # frames in a second, and ticks in a frame
        frames = 256 - (division >> 8)
        lengths[:] = 1 / (29.97 if frames == 29 else frames) / (division & 0xFF)
    seconds = np.r_[0, np.cumsum(np.diff(ticks) * lengths)]
    return lambda at: np.interp(np.asarray(at, float), ticks, seconds).tolist()


def _tracks(data: bytes, count: int) -> Iterator[bytes]:
    place = 8 + int.from_bytes(data[4:8])
    while count:
        name, end = data[place : place + 4], place + 8 + int.from_bytes(data[place + 4 : place + 8])
        if end > len(data) and not (
            name == b"MTrk" and data.endswith(b"\xff\x2f\0") and count == 1
        ):
            raise ValueError
        if name == b"MTrk":
            count -= 1
            yield data[place + 8 : end]
        place = end


def _events(track: bytes) -> Iterator[Event]:
    place = tick = running = 0

    def quantity() -> int:
        nonlocal place
        value = 0
        for _ in range(4):
            value, place = value << 7 | track[place] & 0x7F, place + 1
            if track[place - 1] < 0x80:
                return value
        raise ValueError

    while place < len(track):
        tick += quantity()
        status, place = (track[place], place + 1) if track[place] >= 0x80 else (running, place)
        if not status:
            raise ValueError
        kind, place = (track[place : place + 1], place + 1) if status == 0xFF else (b"", place)
        if status < 0xF0:
            running, size = status, 1 if status >> 4 in (0xC, 0xD) else 2
        else:
            size = (
                quantity()
                if status in (0xF0, 0xF7, 0xFF)
                else {0xF1: 1, 0xF2: 2, 0xF3: 1}.get(status, 0)
            )
        if place + size > len(track):
            raise ValueError
        yield tick, status, kind + track[place : place + size]
        place += size
        if kind == b"\x2f":
            return
