"""The events of a standard MIDI file, read as forgivingly as players do.

mido refuses files that players accept, such as those with odd key signatures, short meta events or
wrong lengths.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator

#: The tick, the status and the data. A meta event's data begin with its type.
Event = tuple[int, int, bytes]

DRUMS = 9  # the channel that General MIDI keeps for them
TEMPO, NAME, _END = 0x51, 0x03, b"\x2f"
_SUSTAIN, _RESET = 64, 121  # controllers
_RESETS = {
    "GM": re.compile(rb"\x7e.\x09", re.DOTALL),
    "GS": re.compile(rb"\x41.\x42\x12(\x40|\x00)\x00\x7f", re.DOTALL),
    "XG": re.compile(rb"\x43.\x4c\x00\x00\x7e", re.DOTALL),
}
_GS_PART = re.compile(rb"\x41.\x42\x12\x40([\x10-\x1f])\x15(.)", re.DOTALL)
_XG_PART = re.compile(rb"\x43.\x4c\x08([\x00-\x0f])\x07(.)", re.DOTALL)


def tracks(data: bytes) -> Iterator[list[Event]]:
    """Every track, whatever the header counts, and each to its own end, whatever its length says.

    Raises:
        ValueError, IndexError: The file is damaged or cut short.
    """
    place = min(8 + int.from_bytes(data[4:8]), data.find(b"MTrk") % len(data))
    while place < len(data):
        stated = place + 8 + int.from_bytes(data[place + 4 : place + 8])
        if data[place : place + 4] == b"MTrk":
            events, place = _events(data, place + 8, stated)
            yield events
        elif _is_chunk(data, place):
            place = stated
        elif (place := data.find(b"MTrk", place)) < 0:
            return


def _is_chunk(data: bytes, place: int) -> bool:
    end = place + 8 + int.from_bytes(data[place + 4 : place + 8])
    return data[place : place + 4].isalpha() and end <= len(data)


def _events(data: bytes, place: int, stated: int) -> tuple[list[Event], int]:
    """Up to the track's end mark, or else to the next chunk. Also the place after them."""
    events: list[Event] = []
    tick = running = 0

    def quantity() -> int:
        nonlocal place
        value = 0
        for _ in range(4):
            value, place = value << 7 | data[place] & 0x7F, place + 1
            if data[place - 1] < 0x80:
                return value
        raise ValueError

    while not data.startswith(b"MTrk\0", place):
        if place >= stated and (place == len(data) or (place == stated and _is_chunk(data, place))):
            break
        tick += quantity()
        status, place = (data[place], place + 1) if data[place] >= 0x80 else (running, place)
        if not status:
            raise ValueError
        kind, place = (data[place : place + 1], place + 1) if status == 0xFF else (b"", place)
        if status < 0xF0:
            running, size = status, 1 if status >> 4 in (0xC, 0xD) else 2
        elif status in (0xF0, 0xF7, 0xFF):
            size = quantity()
        else:
            size = {0xF1: 1, 0xF2: 2, 0xF3: 1}.get(status, 0)
        if place + size > len(data):
            raise ValueError
        events.append((tick, status, kind + data[place : place + size]))
        place += size
        if kind == _END:
            break
    return events, place


def in_turn(patterns: Iterable[list[Event]]) -> list[Event]:
    """The tracks of a type 2 file as one. Each starts at the default tempo."""
    joined: list[Event] = []
    for track in patterns:
        start = joined[-1][0] if joined else 0
        joined.append((start, 0xFF, bytes([TEMPO]) + (500_000).to_bytes(3)))
        joined += [(start + tick, status, body) for tick, status, body in track]
    return joined


def pedals(events: Iterable[Event]) -> list[list[tuple[int, int]]]:
    """For each channel, the ticks at which the sustain pedal goes down and comes up again."""
    spans: list[list[tuple[int, int]]] = [[] for _ in range(16)]
    down: dict[int, int] = {}
    tick = 0
    for tick, status, body in sorted(events, key=lambda event: event[0]):
        if status >> 4 == 0xB and body[0] == _SUSTAIN and body[1] >= 64:
            down.setdefault(status & 15, tick)
        elif status >> 4 == 0xB and body[0] in (_SUSTAIN, _RESET) and status & 15 in down:
            spans[status & 15].append((down.pop(status & 15), tick))
    for channel, start in down.items():
        spans[channel].append((start, tick))
    return spans


def drum_channels(events: Iterable[Event]) -> Callable[[int, int], bool]:
    """Says whether a channel plays drums at a tick, by General MIDI 1 and 2, GS and XG."""
    changes = {channel: [(0, channel == DRUMS)] for channel in range(16)}
    system = "GM"
    for tick, status, body in sorted(
        (
            event
            for event in events
            if event[1] == 0xF0 or (event[1] >> 4, event[2][:1]) == (11, b"\0")
        ),
        key=lambda event: event[0],
    ):
        if status != 0xF0:
            banks = {120: True, 121: False}
            banks |= {0: False, 64: False, 126: True, 127: True} if system == "XG" else {}
            told = {status & 15: banks[body[1]]} if body[1] in banks else {}
        elif part := _GS_PART.match(body):  # it numbers the drums' channel 0, and the first 1
            number = part[1][0] & 15
            told = {DRUMS if number == 0 else number - (number < 10): part[2] != b"\0"}
        elif part := _XG_PART.match(body):
            told = {part[1][0]: part[2] != b"\0"}
        elif reset := [name for name, form in _RESETS.items() if form.match(body)]:
            system, told = reset[0], {channel: channel == DRUMS for channel in changes}
        else:
            continue
        for channel, drums in told.items():
            changes[channel].append((tick, drums))

    def plays_drums(channel: int, tick: int) -> bool:
        own = changes[channel]
        return own[bisect_right(own, tick, key=lambda change: change[0]) - 1][1]

    return plays_drums
