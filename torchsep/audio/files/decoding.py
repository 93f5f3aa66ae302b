"""Turn one stream into samples, by libsndfile or else by FFmpeg."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from torchsep.audio.files import channels
from torchsep.audio.files.multiplexed import audio_stream, check_track, with_gaps
from torchsep.audio.files.stretches import DAMAGED, TRUNCATED, Stretch, Window
from torchsep.errors import InputError

#: Samples ``(channel, time)`` and their rate.
Blocks = Iterator[tuple[NDArray[np.float32], int]]

_BLOCK = 2**19  # samples of each channel
_PADDING, _TRIMMED = 4096, 1024
_FOREIGN = "not audio, or its header is damaged; use WAV, AIFF, FLAC, OGG, MP3 or M4A"
# FFmpeg also opens playlists, which would make it fetch whatever they point to.
_DEMUXERS = (
    "wav,w64,aiff,flac,ogg,mp3,mov,aac,caf,matroska,wv,au,"
    "avi,asf,flv,mpeg,mpegts,ac3,eac3,amr,ape,tta,dsf"
)
_PLAIN = re.compile(r"PCM_\w+|FLOAT|DOUBLE|[UA]LAW")


def decode(stretch: Stretch, track: int | None, warn: Callable[[str], None]) -> Blocks:
    """The samples of one audio `track`, with surround channels in WAV's order."""
    # libsndfile stops where the header of an MP3 or a FLAC says, right or wrong.
    sound = None if stretch.kind in ("mp3", "aac", "flac") else _opened(stretch)
    if sound is None:
        yield from _with_ffmpeg(stretch, track, warn)
        return
    with sound:
        check_track(track, 1)
        order = _order(stretch, sound)
        for start in range(0, sound.frames, step := max(1, 2 * _BLOCK // max(2, sound.channels))):
            count = min(step, sound.frames - start)
            try:
                samples = sound.read(count, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError:
                raise InputError(DAMAGED) from None
            # Vorbis may begin with a part of a block, which libsndfile counts and does not give.
            if (
                sound.frames - start - len(samples) > _TRIMMED * (stretch.kind == "ogg")
                and len(samples) < count
            ):
                raise InputError(DAMAGED)
            yield samples.T[order], sound.samplerate


def demuxed(data: Window, kind: str = "", **options: str) -> Any:
    """FFmpeg's view of `data`, which has an audio stream."""
    import av

    try:
        container = av.open(
            data.part(0, data.size),
            "r",
            format=kind if kind in ("mp3", "aac", "flac") else None,
            container_options={"format_whitelist": _DEMUXERS, **options},
            metadata_errors="ignore",
        )
    except (av.FFmpegError, OSError):
        raise InputError(_FOREIGN) from None
    if not any(own.codec_context for own in container.streams.audio):
        container.close()
        raise InputError("it has no sound track" if container.streams.video else _FOREIGN)
    return container


def _opened(stretch: Stretch) -> soundfile.SoundFile | None:
    if stretch.data.at(0, 1) == b"\xff":  # its MP3 decoder writes to stderr
        return None
    stretch.data.seek(0)
    try:
        sound = soundfile.SoundFile(stretch.data)
    except soundfile.LibsndfileError:
        return None
    if stretch.samples is None and 0 < sound.frames < 2**62:
        return sound
    with sound:
        if stretch.samples is None or not _PLAIN.fullmatch(sound.subtype):
            return None
        usual = "LITTLE" if stretch.kind in ("wav", "w64") else "BIG"
        endian = usual if sound.endian == "FILE" else sound.endian
        return soundfile.SoundFile(
            stretch.samples, "r", sound.samplerate, sound.channels, sound.subtype, endian, "RAW"
        )


def _order(stretch: Stretch, sound: soundfile.SoundFile) -> list[int] | slice:
    if sound.channels > 2 and stretch.kind == "ogg":
        opus = re.search(rb"(?s)OpusHead.{10}(.)", stretch.data.at(0, 512))
        if not opus or opus[1] == b"\x01":  # its other families are no speaker layouts
            return channels.from_vorbis(sound.channels)
    if sound.channels > 2 and stretch.kind in ("aiff", "caf"):
        with suppress(InputError), demuxed(stretch.data) as container:
            names = [own.name for own in container.streams.audio[0].layout.channels]
            return channels.from_named(names) if len(names) == sound.channels else slice(None)
    return slice(None)


def _with_ffmpeg(stretch: Stretch, track: int | None, warn: Callable[[str], None]) -> Blocks:
    import av

    stale = stretch.samples is not None
    if stale and stretch.kind != "wav" and stretch.warning:
        raise InputError("its header misstates its length; export it again")
    with demuxed(
        stretch.data, stretch.kind, **({"ignore_length": "1"} if stale else {})
    ) as container:
        stream, kind = audio_stream(container, track), container.format.name
        if track is None and len(every := [*container.streams.audio]) > 1:
            taken = every.index(stream) + 1
            warn(f"of its {len(every)} audio tracks, number {taken} was read; audio_track= chooses")
        lossless = stream.codec_context.name in ("flac", "wavpack", "tta", "ape")
        stream.codec_context.options = {"err_detect": "crccheck+explode"} if lossless else {}
        frames = (
            _flac_frames(container, stretch.data, warn)
            if kind == "flac"
            else container.decode(stream)
        )
        stated, done, held = 0, 0, _Held()
        if stream.duration and stream.time_base and (kind in ("wv", "tta", "ape") or "m4a" in kind):
            stated = round(stream.duration * stream.time_base * stream.rate)
        try:
            timed = with_gaps(container, frames)
            first = [*islice(timed, 1)]
            stated += first[0][0] if stated and first else 0  # it counts from the first sample
            blocks = _in_time(chain(first, timed))
            for samples, rate in _unpadded(blocks, stated) if stated and "m4a" in kind else blocks:
                done += samples.shape[1]
                yield from held.add(samples, rate)
        except av.FFmpegError:
            raise InputError(DAMAGED) from None
        yield from held.release()
    if done < stated - (
        0 if lossless else _PADDING
    ):  # a lossy codec may count its delay and padding
        raise InputError(TRUNCATED)


def _in_time(frames: Iterable[tuple[int, Any]]) -> Blocks:
    """The samples of what `with_gaps` gives."""
    early = 0
    for late, frame in frames:
        samples, early = _as_floats(frame), early + max(0, -late)
        for start in range(0, late, _BLOCK):
            yield np.zeros((len(samples), min(_BLOCK, late - start)), np.float32), frame.sample_rate
        yield samples[:, early:], frame.sample_rate
        early = max(0, early - frame.samples)


def _unpadded(blocks: Blocks, stated: int) -> Blocks:
    """Without the frame or two by which AAC overruns the `stated` length. More is audio."""
    over: list[tuple[NDArray[np.float32], int]] = []
    for samples, rate in blocks:
        kept, stated = max(0, stated), stated - samples.shape[1]
        yield samples[:, :kept], rate
        over += [(samples[:, kept:], rate)] * (stated < 0)
        if stated < -4 * _PADDING:
            yield from over
            yield from blocks


def _flac_frames(container: Any, data: Window, warn: Callable[[str], None]) -> Iterator[Any]:
    """FFmpeg passes over what it cannot parse, so the frames must account for every byte."""
    import av

    place, last, done = 4, False, 0
    while not last and place < data.size:
        block = data.at(place, 4)
        place, last = place + 4 + int.from_bytes(block[1:]), block[0] > 127
    stated, due = int.from_bytes(data.at(21, 5)) & (2**36 - 1), None
    for packet in container.demux(container.streams.audio[0]):
        try:
            frames = packet.decode()
        except av.FFmpegError:
            if stated and done == stated:  # stray bytes after the last frame
                return
            raise
        for frame in frames:
            head = bytes(packet)[:12]
            # After its sync code a frame has its number, or its first sample's, coded as in UTF-8.
            more = max(0, 7 - (head[4] ^ 0xFF).bit_length())
            number = head[4] & 0x7F >> more + bool(more)
            for byte in head[5 : 5 + more]:
                number = number << 6 | byte & 0x3F
            if due not in (None, number) and not (stated and done >= stated):
                raise InputError(DAMAGED)
            due = number + (frame.samples if head[1] & 1 else 1)
            place, done = place + packet.size, done + frame.samples
            yield frame
    if done != stated and not 0 <= data.size - place < 8:
        raise InputError(DAMAGED)
    if stated and done != stated:
        warn(f"its header counts {stated} samples, but it holds {done}; those were read")


class _Held:
    """Gathers a codec's short frames into blocks."""

    def __init__(self) -> None:
        self.frames: list[NDArray[np.float32]] = []
        self.rate = self.length = 0

    def add(self, samples: NDArray[np.float32], rate: int) -> Blocks:
        if self.frames and (
            self.length >= _BLOCK or (rate, len(samples)) != (self.rate, len(self.frames[0]))
        ):
            yield from self.release()
        self.frames.append(samples)
        self.rate, self.length = rate, self.length + samples.shape[1]

    def release(self) -> Blocks:
        if self.length:
            yield np.concatenate(self.frames, 1), self.rate
        self.frames, self.length = [], 0


def _as_floats(frame: Any) -> NDArray[np.float32]:
    count = frame.layout.nb_channels
    order = (
        channels.from_named([own.name for own in frame.layout.channels])
        if count > 2
        else slice(None)
    )
    if frame.format.is_planar and count >= 8:
        # PyAV miscounts the planes of eight or more channels.
        import av

        (frame,) = av.AudioResampler(format=frame.format.packed).resample(frame)
    samples = frame.to_ndarray()
    if not frame.format.is_planar:
        samples = samples.reshape(frame.samples, -1).T
    if samples.dtype.kind == "f":
        return samples[order].astype(np.float32)
    scale = np.float32(2.0 ** (1 - 8 * samples.itemsize))
    return samples[order].astype(np.float32) * scale - np.float32(samples.dtype.kind == "u")
