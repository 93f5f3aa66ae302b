"""Standard MIDI files. A note is its onset and offset in seconds, its key and its velocity.

mido writes them. It refuses files that players accept, such as those with odd key signatures or
short meta events, so they are read here, by skipping all but notes and tempi.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from torchsep.errors import InputError
from torchsep.labels.text import read_bytes

Note = tuple[float, float, int, int]

_TICKS = 1000  # in a second: 500 to a beat, at 120 beats a minute
_DRUMS = 9
_TEMPO = 0x51


def write_midi(path: Path, notes: Iterable[Note], *, tuning: float = 0.0) -> None:
    """One track at a steady tempo, so that a DAW shows each note at its time.

    A `tuning` of over a tenth of a semitone becomes a pitch bend.
    """
    import mido

    events = []
    for onset, offset, key, velocity in notes:
        start = round(onset * _TICKS)
        events += [(start, velocity, key), (max(start + 1, round(offset * _TICKS)), 0, key)]
    track, now = mido.MidiTrack([mido.MetaMessage("set_tempo", tempo=500_000)]), 0
    if abs(tuning) > 0.1:
        track.append(mido.Message("pitchwheel", pitch=round(4096 * tuning)))
    for tick, velocity, key in sorted(events):  # at one tick, a key is released before it is struck
        kind = "note_on" if velocity else "note_off"
        track.append(mido.Message(kind, note=key, velocity=velocity, time=tick - now))
        now = tick
    mido.MidiFile(type=0, ticks_per_beat=_TICKS // 2, tracks=[track]).save(path)


def is_midi(path: Path) -> bool:
    head = read_bytes(path, 256)
    return (
        head.startswith(b"MThd")
        or (b"MThd" in head and b"\0" in head)
        or path.suffix.lower() in (".mid", ".midi")
    )


def read_midi(path: Path) -> list[Note]:
    """The notes of all tracks, without the drums."""
    data = read_bytes(path)
    if (start := data.find(b"MThd", 0, 256)) < 0:  # RMID and MacBinary put a header before it
        raise InputError(f"{path}: not a MIDI file; export it as a standard MIDI file")
    try:
        return _notes(data[start:])
    except (IndexError, ValueError):
        raise InputError(
            f"{path}: the MIDI file is damaged or truncated; export it again"
        ) from None


def _notes(data: bytes) -> list[Note]:
    division = int.from_bytes(data[12:14])
    if len(data) < 14 or not (division & 0xFF if division >> 15 else division):
        raise ValueError
    notes: list[tuple[int, int, int, int]] = []
    tempi = {0: 500_000}
    for track in _tracks(data, int.from_bytes(data[10:12])):
        held: dict[tuple[int, int], deque[tuple[int, int]]] = defaultdict(deque)
        tick = 0
        for tick, status, body in _events(track):
            kind, channel = divmod(status, 16)
            if status == 0xFF and body[0] == _TEMPO and len(body) == 4:
                tempi[tick] = int.from_bytes(body[1:])
            elif kind in (8, 9) and channel != _DRUMS:
                key, velocity = (min(byte, 127) for byte in body)
                if kind == 9 and velocity:
                    held[channel, key].append((tick, velocity))
                elif held[channel, key]:
                    onset, velocity = held[channel, key].popleft()
                    notes.append((onset, tick, key, velocity))
        notes += [(onset, tick, key, v) for (_, key), own in held.items() for onset, v in own]

    ticks = np.array([*sorted(tempi), max([*tempi, *(note[1] for note in notes)]) + 1], float)
    lengths = np.array([tempi[tick] for tick in sorted(tempi)]) / 1e6 / division
    if division >> 15:  # frames in a second, and ticks in a frame
        frames = 256 - (division >> 8)
        lengths[:] = 1 / (29.97 if frames == 29 else frames) / (division & 0xFF)
    seconds = np.r_[0, np.cumsum(np.diff(ticks) * lengths)]
    times = np.interp([note[:2] for note in notes], ticks, seconds).tolist()
    return [
        (a, b, key, velocity) for (a, b), (_, _, key, velocity) in zip(times, notes, strict=True)
    ]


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


def _events(track: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The tick, status and data of each. A meta event's data begin with its type."""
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
