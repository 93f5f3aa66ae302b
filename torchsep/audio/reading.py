"""Read audio files by their content, whatever they are called."""

import os
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsep.arrays import MAX_CHANNELS
from torchsep.audio.containers import is_cut_short, mp3_frame_is_partial, mp3_states_length
from torchsep.errors import InputError

#: What counts as audio when a folder is searched. A file named outright may be called anything.
SUFFIXES = frozenset(
    f".{name}"
    for name in "wav wave w64 rf64 bwf aif aiff aifc flac ogg oga opus mp3 m4a aac caf".split()  # noqa: SIM905
)
RATES = (1000, 768_000)

_BLOCK = 2**19  # samples of each channel
_TRUNCATED = "the file is truncated; copy or export it again"
_DAMAGED = "the audio data is damaged or truncated; copy or export the file again"
_FOREIGN = "not audio, or its header is damaged; use WAV, AIFF, FLAC, OGG, MP3 or M4A"
# FFmpeg also opens playlists, which would make it fetch whatever they point to.
_DEMUXERS = "wav,w64,aiff,flac,ogg,mp3,mov,aac,caf,matroska,wv"

Blocks = Iterator[tuple[NDArray[np.float32], int]]


@dataclass(frozen=True)
class Layout:
    """The size of a recording."""

    channels: int
    length: int
    sample_rate: int


@dataclass(frozen=True)
class Audio:
    """Float32 samples ``(channel, time)`` and their rate in hertz."""

    waveform: Tensor
    sample_rate: int

    @property
    def layout(self) -> Layout:
        return Layout(len(self.waveform), self.waveform.shape[-1], self.sample_rate)

    @property
    def seconds(self) -> float:
        return self.waveform.shape[-1] / self.sample_rate


def read(path: str | os.PathLike[str]) -> Audio:
    """Decode a whole file, with its own rate and channels.

    Raises:
        InputError: It is missing, empty, damaged, truncated, not audio, or holds NaN.
    """
    blocks = list(read_blocks(Path(path)))
    return Audio(torch.cat([block.waveform for block in blocks], -1), blocks[0].sample_rate)


def read_blocks(path: Path) -> Generator[Audio, None, None]:
    """Decode a file piece by piece. Some damage only shows, and raises, after the last piece."""
    try:
        # Reopened without its name, or FFmpeg would let a wrong extension sway it.
        with path.open("rb") as named, open(named.fileno(), "rb", 0, closefd=False) as file:
            layout = None
            for samples, rate in _decode(file):
                _check(samples, rate, layout := layout or (len(samples), rate))
                yield Audio(torch.from_numpy(samples), rate)
            if layout is None:
                raise InputError("the file holds no samples; export it again")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check(samples: NDArray[np.float32], rate: int, layout: tuple[int, int]) -> None:
    if (len(samples), rate) != layout:
        raise InputError("its rate or channels change midway; export it as one stream")
    if len(samples) > MAX_CHANNELS:
        raise InputError(f"{len(samples)} channels are more than {MAX_CHANNELS}; split the file")
    if not RATES[0] <= rate <= RATES[1]:
        raise InputError(f"{rate} Hz is outside {RATES[0]} to {RATES[1]} Hz; resample it")
    if not np.isfinite(samples).all():
        raise InputError("it holds NaN or infinite samples; repair or export it again")


def _decode(file: BinaryIO) -> Blocks:
    head = file.read(4)
    if not head:
        raise InputError("the file is empty; copy or export it again")
    if is_cut_short(file):
        raise InputError(_TRUNCATED)
    # libsndfile guesses an MP3's length and stops there, and its decoder writes to stderr.
    if head[:3] != b"ID3" and head[0] != 0xFF:
        file.seek(0)
        try:
            sound = soundfile.SoundFile(os.dup(file.fileno()))
        except soundfile.LibsndfileError:
            pass
        else:
            with sound:
                if 0 < sound.frames < 2**62:  # otherwise the header does not state the length
                    yield from _with_libsndfile(sound)
                    return
    yield from _with_ffmpeg(file)


def _with_libsndfile(sound: soundfile.SoundFile) -> Blocks:
    for start in range(0, sound.frames, _BLOCK):
        count = min(_BLOCK, sound.frames - start)
        try:
            samples = sound.read(count, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError:
            raise InputError(_DAMAGED) from None
        if len(samples) < count:
            raise InputError(_DAMAGED)
        yield samples.T, sound.samplerate


def _with_ffmpeg(file: BinaryIO) -> Blocks:
    import av

    counted = mp3_states_length(file)
    file.seek(0)
    try:
        container = av.open(
            file, "r", container_options={"format_whitelist": _DEMUXERS}, metadata_errors="ignore"
        )
    except (av.FFmpegError, OSError):
        raise InputError(_FOREIGN) from None
    with container:
        if not container.streams.audio or not container.streams.audio[0].codec_context:
            raise InputError(_FOREIGN)
        stream, kind = container.streams.audio[0], container.format.name
        stated = None
        if stream.duration and stream.time_base and (kind == "flac" or "m4a" in kind or counted):
            stated = round(stream.duration * stream.time_base * stream.rate)
        done = 0
        try:
            for frame in _frames(container, stream):
                samples = _as_floats(frame)
                if stated and "m4a" in kind:  # AAC pads its last frame
                    samples = samples[:, : max(0, stated - done)]
                done += samples.shape[1]
                yield samples, frame.sample_rate
        except av.FFmpegError:
            raise InputError(_DAMAGED) from None
    # A lossy codec's stated length may include its own delay and padding.
    if stated and done < stated - (0 if kind == "flac" else 4096):
        raise InputError(_TRUNCATED)


def _frames(container: Any, stream: Any) -> Iterator[Any]:
    stream.codec_context.options = {"err_detect": "crccheck+explode"} if _is_flac(stream) else {}
    for packet in container.demux(stream):
        if container.format.name == "mp3" and packet.size:
            data = bytes(packet)
            if data.startswith((b"TAG", b"APETAGEX", b"ID3", b"LYRICS")) or not any(data):
                continue
            if data[0] == 0xFF and mp3_frame_is_partial(data, stream.rate or 44100):
                raise InputError(_TRUNCATED)
        yield from packet.decode()


def _is_flac(stream: Any) -> bool:
    return bool(stream.codec_context.name == "flac")


def _as_floats(frame: Any) -> NDArray[np.float32]:
    if frame.format.is_planar and len(frame.layout.channels) >= 8:
        # PyAV miscounts the planes of eight or more channels.
        import av

        (frame,) = av.AudioResampler(format=frame.format.packed).resample(frame)
    samples = frame.to_ndarray()
    if not frame.format.is_planar:
        samples = samples.reshape(frame.samples, -1).T
    if samples.dtype.kind == "f":
        return samples.astype(np.float32)
    half = 2.0 ** (8 * samples.itemsize - 1)
    return (samples / half - (samples.dtype.kind == "u")).astype(np.float32)
