"""Parts of a file that a decoder can take as files of their own, and the tags around them."""

import io
import os
import re
from dataclasses import dataclass
from typing import Any, BinaryIO

TRUNCATED = "the file is truncated; copy or export it again"
DAMAGED = "the audio data is damaged or truncated; copy or export the file again"
TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICS")

_SCAN = 2**20


class Window(io.RawIOBase):
    """`size` bytes of `file` from `start`. It has no name, so no extension can sway a decoder."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self.file, self.start, self.size, self.place = file, start, size, 0

    def part(self, start: int, end: int) -> "Window":
        return Window(self.file, self.start + start, max(0, min(end, self.size) - start))

    def at(self, start: int, count: int) -> bytes:
        if not 0 <= start < self.size:
            return b""
        self.file.seek(self.start + start)
        return self.file.read(min(count, self.size - start))

    def find(self, pattern: re.Pattern[bytes], start: int) -> int | None:
        """The first match from `start` on, of a pattern no longer than 16 bytes."""
        for first in range(start, self.size, _SCAN):
            if match := pattern.search(self.at(first, _SCAN + 16)):
                return first + match.start()
        return None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.place = min(2**62, max(0, offset + (0, self.place, self.size)[whence]))
        return self.place

    def readinto(self, buffer: Any) -> int:
        data = self.at(self.place, len(buffer))
        buffer[: len(data)] = data
        self.place += len(data)
        return len(data)


@dataclass(frozen=True)
class Stretch:
    """One stream of a file.

    Attributes:
        data: Its bytes.
        kind: ``wav``, ``aiff``, ``ogg``, ``flac``, ``mp3`` or the like. Empty if it is unknown.
        samples: Where its samples really lie, if its header says less.
        warning: What the user should know of it.
        following: Where in the file another stream begins.
    """

    data: Window
    kind: str = ""
    samples: Window | None = None
    warning: str = ""
    following: int | None = None


def tags_end(data: Window, place: int) -> int:
    """Past any tags at `place`, and the zeros that pad them."""
    while True:
        head = data.at(place, 32)
        if head[:3] == b"ID3" and len(head) >= 10:
            size = 10 + sum((byte & 0x7F) << 7 * i for i, byte in enumerate(reversed(head[6:10])))
            size += 10 * bool(head[5] & 0x10)
            zeros = data.at(place + size, 2**16)
            # An MP4 file begins with zeros of its own.
            size += len(zeros) - len(zeros.lstrip(b"\0")) if zeros[4:8] != b"ftyp" else 0
        elif head[:8] == b"APETAGEX" and len(head) == 32:
            size = 32 + int.from_bytes(head[12:16], "little") * bool(head[23] & 0x20)
        elif head[:3] == b"TAG":
            size = 227 if head[3:4] == b"+" and data.at(place + 227, 3) == b"TAG" else 128
        else:
            return place
        place += size


def tags_start(data: Window) -> int:
    """Where the ID3v1 and APE tags at the end of `data` begin."""
    end = data.size - 128 * (data.at(data.size - 128, 3) == b"TAG")
    if (footer := data.at(end - 32, 32))[:8] == b"APETAGEX":
        end -= int.from_bytes(footer[12:16], "little") + 32 * bool(footer[23] & 0x80)
    return max(0, end)
