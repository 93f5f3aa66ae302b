"""MP3 and bare AAC, which are only frames, one after another."""

import re

from torchsep.audio.files.stretches import DAMAGED, TAGS, TRUNCATED, Stretch, Window, tags_end
from torchsep.errors import InputError

_SYNC = re.compile(rb"\xff[\xe2-\xff]")
_RATES = (44100, 48000, 32000, 0)
_LOW = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
#: Kilobits a second, by whether it is MPEG-1 and by the layer's two bits.
_KBPS = {
    (True, 1): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    (True, 2): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    (False, 1): _LOW,
    (False, 2): _LOW,
}
_SMALLEST = 24  # bytes of a frame, so that a shorter gap has lost none
_REACH = 2**16  # how far the first frame may lie from the start


def stretches(data: Window) -> list[Stretch]:
    """One for each file that was joined into `data`. None if it is no such stream."""
    found: list[Stretch] = []
    start = _next_stream(data.part(0, 2 * _REACH), 0)
    while start is not None and (found or start < _REACH):
        place, frames, kind = start, 0, _kind(data.at(start, 4))
        while size := _frame_size(head := data.at(place, 64)):
            if frames and (_stated_frames(head) is not None or _kind(head) != kind):
                break
            if place + size > data.size:
                raise InputError(TRUNCATED)
            place, frames = place + size, frames + 1
        stated = _stated_frames(data.at(start, 64)) or 0
        if 0 < len(head) < 6 and head[0] == 0xFF and frames < stated:
            raise InputError(TRUNCATED)
        warning = f"its header counts {stated} frames, but it holds {frames - 1}" * (
            frames < stated
        )
        found.append(
            Stretch(data.part(start, place), "mp3" if kind[0] & 6 else "aac", warning=warning)
        )

        after = tags_end(data, place)
        if (start := _next_stream(data, after)) is not None:
            between = data.at(place, min(start - place, _REACH))
            joined = (
                any(tag in between for tag in TAGS)
                or _stated_frames(data.at(start, 64)) is not None
            )
            if warning or not (joined or len(between) < _SMALLEST):
                raise InputError(DAMAGED)
        elif warning and after < data.size:
            raise InputError(DAMAGED)
    return found


def _frame_size(head: bytes) -> int:
    """Of the frame with this header, or 0 if it is none."""
    if len(head) < 6 or head[0] != 0xFF or head[1] < 0xE0:
        return 0
    if head[1] & 0xF6 == 0xF0:
        size = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
        return size if size > 7 and head[2] >> 2 & 15 < 13 else 0
    version, layer = head[1] >> 3 & 3, head[1] >> 1 & 3
    rate = _RATES[head[2] >> 2 & 3] // (4, 1, 2, 1)[version]
    if version == 1 or not rate or (version == 3, layer) not in _KBPS:
        return 0
    size = (
        (144 if version == 3 or layer == 2 else 72)
        * 1000
        * _KBPS[version == 3, layer][head[2] >> 4]
        // rate
    )
    return size and size + (head[2] >> 1 & 1)


def _kind(head: bytes) -> tuple[int, int]:
    """The version and layer, and the rate, which all frames of a stream share."""
    return head[1] & 0xFE, head[2] & (0x0C if head[1] & 6 else 0x3C)


def _stated_frames(head: bytes) -> int | None:
    """If this is the frame with which an encoder opens a file, how many it says follow."""
    if match := re.search(rb"(?s)\0(?:Xing|Info)\0\0\0(.)(....)|\0VBRI.{10}(....)", head):
        return int.from_bytes(match[3] or match[2]) if match[3] or match[1][0] & 1 else 0
    return None


def _next_stream(data: Window, start: int) -> int | None:
    """Where several frames of one kind follow each other. Two sync bytes alone occur by chance."""
    for first in range(start, data.size, _REACH):
        for match in _SYNC.finditer(data.at(first, _REACH + 1)):
            place = begin = first + match.start()
            for count in range(4):
                head = data.at(place, 6)
                if count > 1 and (place == data.size or head.startswith(TAGS)):
                    return begin
                if not (size := _frame_size(head)) or _kind(head) != _kind(data.at(begin, 4)):
                    break
                place += size
            else:
                return begin
    return None
