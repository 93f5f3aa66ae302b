"""Samples that come and go through pipes, where nothing can be read twice."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile
import torch
from torch import Tensor

from torchsep.errors import InputError

#: ffmpeg's names, and libsndfile's.
ENCODINGS = {"f32le": "FLOAT", "s16le": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32"}
_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_ENDLESS = 0x7FFF0000  # programs that write to a pipe state no size, or one at least this large


@dataclass(frozen=True)
class Samples:
    """How interleaved samples are stored."""

    sample_rate: int
    channels: int
    subtype: str

    def blocks(self, pipe: io.BufferedReader, start: bytes, size: float) -> Iterator[Tensor]:
        """``(channel, n)`` of whatever has come, beginning with `start`, for `size` bytes."""
        frame, data = self.channels * _BYTES[self.subtype], start
        while size > 0 and (more := pipe.read1(int(min(size, 2**18)))):
            data, size = data + more, size - len(more)
            if whole := len(data) // frame * frame:
                found, _ = soundfile.read(
                    io.BytesIO(data[:whole]),
                    dtype="float32",
                    always_2d=True,
                    format="RAW",
                    subtype=self.subtype,
                    endian="LITTLE",
                    channels=self.channels,
                    samplerate=self.sample_rate,
                )
                yield torch.from_numpy(found).T
                data = data[whole:]

    def encoded(self, block: Tensor) -> bytes:
        """``(channel, n)`` as raw bytes."""
        file, samples = io.BytesIO(), np.ascontiguousarray(block.T)
        soundfile.write(file, samples, self.sample_rate, self.subtype, "LITTLE", "RAW")
        return file.getvalue()

    def header(self) -> bytes:
        """That of a WAV file of unknown length."""
        width, rate = _BYTES[self.subtype], self.sample_rate
        tag, frame = 3 if self.subtype == "FLOAT" else 1, self.channels * width
        layout = struct.pack(
            "<IHHIIHH", 16, tag, self.channels, rate, rate * frame, frame, 8 * width
        )
        return b"RIFF\xff\xff\xff\xffWAVEfmt " + layout + b"data\xff\xff\xff\xff"


def wav_header(pipe: io.BufferedReader, start: bytes) -> tuple[Samples, float]:
    """Read on from ``RIFF`` to the samples. Returns how they are stored, and their bytes."""
    head = start + pipe.read(12 - len(start))
    try:
        while (chunk := struct.unpack("<4sI", pipe.read(8)))[0] != b"data":
            head += struct.pack("<4sI", *chunk) + pipe.read(min(chunk[1] + chunk[1] % 2, 2**24))
        found = soundfile.info(io.BytesIO(head + b"data\xff\xff\xff\xff" + bytes(512)))
    except (struct.error, soundfile.SoundFileError):
        raise InputError("standard input: its WAV header is damaged or cut short") from None
    if found.subtype not in _BYTES:
        raise InputError(f"standard input: {found.subtype_info} cannot stream; decode it to PCM")
    size = chunk[1] if 0 < chunk[1] < _ENDLESS else float("inf")
    return Samples(found.samplerate, found.channels, found.subtype), size
