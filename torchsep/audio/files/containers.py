"""Find the audio in a file by its own structure.

Decoders believe a header and forgive a missing end. So they would stop early in a file whose header
is stale or that was joined from several, and take a half-copied file for a shorter recording.
"""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from torchsep.audio.files import chunks, mpeg
from torchsep.audio.files.stretches import DAMAGED, TRUNCATED, Stretch, Window, tags_end, tags_start
from torchsep.errors import InputError

_FLAC = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22")
_ID3 = re.compile(rb"ID3[\x02-\x04]\x00")
_MATROSKA = b"\x1a\x45\xdf\xa3"
_OTHERS = (b"wvpk", b"MAC ", b"TTA1", b"DSD ", b"FLV\x01", b"#!AMR", b"\x30\x26\xb2\x75")
#: MPEG's program and transport streams and AC-3, whose signs are too short to be sure of.
_LIKELY = (b"\0\0\x01\xba", b"\x47\x40", b"\x0b\x77")


def looks_like_audio(head: bytes) -> bool:
    """Whether a file that begins with these bytes may hold sound."""
    known = head.startswith((b"ID3", b"fLaC", b"OggS", _MATROSKA, *_OTHERS))
    return (
        known or head[4:8] == b"ftyp" or chunks.dialect(head) is not None or head[8:12] == b"AVI "
    )


def stretches(file: BinaryIO) -> list[Stretch]:
    """The streams in `file`, which play one after another.

    Raises:
        InputError: The file ends before its audio does, or has a hole.
    """
    whole = Window(file, 0, file.seek(0, os.SEEK_END))
    found = _first(whole.part(tags_end(whole, 0), whole.size))
    while (start := found[-1].following) is not None:
        found += _first(whole.part(tags_end(whole, start), whole.size))
    return found


def _first(data: Window) -> list[Stretch]:
    head = data.at(0, 40)
    if chunks.dialect(head):
        return chunks.stretches(data)
    if head[:4] == b"OggS":
        return list(_ogg(data))
    if head[:4] == b"fLaC":
        return list(_flac(data))
    riff_overruns = (
        head[:4] == b"RIFF" and data.size < 8 + int.from_bytes(head[4:8], "little") < 2**31
    )
    if (
        riff_overruns
        or (head[4:8] == b"ftyp" and _box_overruns(data))
        or (head[:4] == _MATROSKA and _segment_overruns(data))
    ):
        raise InputError(TRUNCATED)
    if looks_like_audio(head) or head.startswith(_LIKELY):
        return [Stretch(data)]
    return mpeg.stretches(data) or [Stretch(data)]


def _ogg(data: Window) -> Iterator[Stretch]:
    """A chain is one stream after another, and each begins with pages that say so."""
    start = place = 0
    opening, ended = True, False
    while place < data.size:
        page = data.at(place, 27 + 255)
        if page[:4] != b"OggS":
            if (resumed := data.find(re.compile(b"OggS\0"), place)) is None:
                break
            if not ended:
                raise InputError(DAMAGED)
            yield Stretch(data.part(start, place), "ogg")
            start, place, opening = resumed, resumed, True
            continue
        if len(page) < 27:
            raise InputError(TRUNCATED)
        if page[5] & 0x02 and not opening:
            yield Stretch(data.part(start, place), "ogg")
            start = place
        opening, ended = bool(page[5] & 0x02), bool(page[5] & 0x04)
        place += 27 + page[26] + sum(page[27 : 27 + page[26]])
    if place > data.size or not ended:
        raise InputError(TRUNCATED)
    yield Stretch(data.part(start, place), "ogg")


def _flac(data: Window) -> Iterator[Stretch]:
    start: int | None = 0
    while start is not None:
        following = data.find(_FLAC, start + 4)
        own = data.part(start, data.size if following is None else following)
        tag = None if following is None else own.find(_ID3, 0)
        while tag is not None and tags_end(data, start + tag) != following:
            tag = own.find(_ID3, tag + 1)
        own = own.part(0, tag or own.size)  # without the next file's tag
        yield Stretch(own.part(0, tags_start(own)), "flac")
        start = following


def _box_overruns(data: Window) -> bool:
    place = 0
    while place + 16 <= data.size:
        length, name, long_length = struct.unpack(">I4sQ", data.at(place, 16))
        place += long_length if length == 1 else length
        if place > data.size:
            return name in (b"mdat", b"moov", b"moof")
        if length == 0 or (length == 1 and long_length == 0):
            break
    return False


def _segment_overruns(data: Window) -> bool:
    """Matroska: a header, then a segment. A live recording leaves its size as all ones."""
    place = 0
    for _ in range(2):
        field = data.at(place + 4, 8).ljust(8, b"\0")
        width = min(8, 9 - field[0].bit_length())
        unknown = (1 << 7 * width) - 1
        if (size := int.from_bytes(field[:width]) & unknown) == unknown:
            return False
        place += 4 + width + size
    return place > data.size
