"""Tell from a file's own structure whether it was cut short.

Decoders forgive a missing end, so a half-copied file would otherwise pass as a shorter recording.
"""

import os
import struct
from typing import BinaryIO

# Writers that cannot seek back, such as a pipe, leave a size near the largest one possible.
_UNSTATED = [(0x7F000000, 0x7F000010), (0x7FFF0000, 0x80000000), (0xFFFF0000, 0xFFFFFFFF)]
_MPEG1_KBPS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBPS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)


def is_cut_short(file: BinaryIO) -> bool:
    """Whether a WAV, AIFF, Ogg or MP4 file ends before its audio does."""
    size = file.seek(0, os.SEEK_END)
    head = _read(file, 0, 12)
    if head[:4] in (b"RIFF", b"RF64", b"BW64"):
        return _chunk_overruns(file, size, "<", b"data")
    if head[:4] in (b"RIFX", b"FORM"):
        return _chunk_overruns(file, size, ">", b"data" if head[:4] == b"RIFX" else b"SSND")
    if head[:4] == b"OggS":
        return _ogg_lacks_end(file, size)
    return head[4:8] == b"ftyp" and _box_overruns(file, size)


def mp3_states_length(file: BinaryIO) -> bool:
    """Whether the first frame counts the others. Otherwise an MP3's length is only a guess."""
    head, start = _read(file, 0, 10), 0
    if head[:3] == b"ID3":
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
    frame = _read(file, start, 64)
    return any(tag in frame for tag in (b"Xing", b"Info", b"VBRI"))


def mp3_frame_is_partial(frame: bytes, sample_rate: int) -> bool:
    """Whether a Layer III frame is shorter than its header says."""
    if len(frame) < 4:
        return True
    if frame[1] & 0x06 != 0x02:
        return False
    bytes_per_bit, table = (144, _MPEG1_KBPS) if frame[1] & 0x08 else (72, _MPEG2_KBPS)
    return len(frame) < bytes_per_bit * table[frame[2] >> 4] * 1000 // sample_rate


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _chunk_overruns(file: BinaryIO, size: int, endian: str, audio: bytes) -> bool:
    position, long_size = 12, None
    while position + 8 <= size:
        name, length = struct.unpack(f"{endian}4sI", _read(file, position, 8))
        if name == b"ds64" and position + 24 <= size:
            (long_size,) = struct.unpack("<Q", _read(file, position + 16, 8))
        if name == audio:
            if any(low <= length <= high for low, high in _UNSTATED):
                length = long_size or 0
            return position + 8 + length > size
        position += 8 + length + length % 2
    return False


def _ogg_lacks_end(file: BinaryIO, size: int) -> bool:
    position, ended = 0, False
    while (page := _read(file, position, 27 + 255))[:4] == b"OggS":
        if len(page) < 27:
            return True
        position += 27 + page[26] + sum(page[27 : 27 + page[26]])
        ended = bool(page[5] & 0x04)
    return position > size or not ended


def _box_overruns(file: BinaryIO, size: int) -> bool:
    position = 0
    while position + 16 <= size:
        length, name, long_length = struct.unpack(">I4sQ", _read(file, position, 16))
        position += long_length if length == 1 else length
        if position > size:
            return name in (b"mdat", b"moov", b"moof")
        if length == 0 or (length == 1 and long_length == 0):
            break
    return False
