"""The containers that are made of chunks: WAV in all its forms, AIFF and CAF; and Sun's AU."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

from torchsep.audio.files import mpeg
from torchsep.audio.files.stretches import (
    DAMAGED,
    TAGS,
    TRUNCATED,
    Stretch,
    Window,
    tags_end,
    tags_start,
)
from torchsep.errors import InputError

# Writers that cannot seek back, such as a pipe, leave a size near the largest one possible.
_UNSTATED = [
    (0x7F000000, 0x7F000010),
    (0x7FFF0000, 0x80000000),
    (0xFFFF0000, 0xFFFFFFFF),
    (2**62, 2**64),
]
_NAME = re.compile(rb"[A-Za-z_(][\w )]{3}")
_KNOWN = {
    b"LIST",
    b"list",
    b"id3 ",
    b"ID3 ",
    b"bext",
    b"iXML",
    b"cue ",
    b"smpl",
    b"JUNK",
    b"_PMX",
    b"ANNO",
    b"MARK",
}
_MPEG = (b"\x50\0", b"\x55\0")  # WAV's format tags
_STRAY = 64  # bytes after the samples that are not taken for more of them
_MOST_CHUNKS = 10_000


@dataclass(frozen=True)
class Dialect:
    """Where the first chunk lies, the `struct` format of a chunk's header, and any quirks."""

    kind: str
    first: int
    header: str
    alignment: int
    audio: bytes = b"data"
    preamble: int = 0  # bytes of the audio chunk before its samples
    inclusive: bool = False  # whether a size counts the chunk's header


@dataclass(frozen=True)
class Chunk:
    name: bytes
    start: int
    size: int


def dialect(head: bytes) -> Dialect | None:
    """That of a file that begins with these bytes."""
    if head[:4] in (b"RIFF", b"RF64", b"BW64", b"RIFX") and head[8:12] == b"WAVE":
        return Dialect("wav", 12, ">4sI" if head[:4] == b"RIFX" else "<4sI", 2)
    if head[:4] == b"FORM" and head[8:11] == b"AIF":
        return Dialect("aiff", 12, ">4sI", 2, b"SSND", 8)
    if head[:8] == b"riff\x2e\x91\xcf\x11":
        return Dialect("w64", 40, "<4s12xQ", 8, inclusive=True)
    if head[:6] == b"caff\0\x01":
        return Dialect("caf", 8, ">4sQ", 1, preamble=4)
    return Dialect("au", 0, "", 1) if head[:5] == b".snd\0" else None


def walk(data: Window, form: Dialect, place: int | None = None) -> Iterator[Chunk]:
    """The chunks from `place` on, by the sizes that they state."""
    if form.kind == "au":
        if place is None and data.size >= 12:
            yield Chunk(b"data", *struct.unpack(">II", data.at(4, 8)))
        return
    place, width, long_size = (
        form.first if place is None else place,
        struct.calcsize(form.header),
        None,
    )
    for _ in range(_MOST_CHUNKS):
        if len(head := data.at(place, width)) < width:
            return
        name, size = struct.unpack(form.header, head)
        if name == b"ds64":
            long_size = int.from_bytes(data.at(place + 16, 8), "little")
        if name == form.audio and size == 0xFFFFFFFF and long_size is not None:
            size = long_size
        size = max(0, size - width * form.inclusive)
        yield Chunk(name, place + width, size)
        place += width + size
        if _NAME.match(data.at(place + -size % form.alignment, 4)) or not _NAME.match(
            data.at(place, 4)
        ):
            place += -size % form.alignment  # some writers forget the padding


def stretches(data: Window) -> list[Stretch]:
    """The audio of one such file, all of it, whatever its header says."""
    form = dialect(data.at(0, 40))
    assert form is not None
    before: dict[bytes, Chunk] = {}
    for chunk in walk(data, form):
        if chunk.name == form.audio:
            break
        before[chunk.name] = chunk
    else:
        return [Stretch(data, form.kind)]

    unstated = (
        any(low <= chunk.size <= high for low, high in _UNSTATED)
        and chunk.start + chunk.size > data.size
    )
    if not unstated and chunk.start + chunk.size > data.size:
        raise InputError(TRUNCATED)
    # A 32-bit size wraps at 4 GB.
    stated = range(chunk.start + chunk.size, data.size + 1, 2**32)
    end = next((own for own in stated if _is_end(data, form, own)), None)
    end = (
        _last_sample(data, form, chunk.start + chunk.size * (not unstated)) if end is None else end
    )
    following = _following(data, form, end)
    skip = form.preamble + (int.from_bytes(data.at(chunk.start, 4)) if form.kind == "aiff" else 0)
    samples, more = data.part(chunk.start + skip, end), end - chunk.start - chunk.size
    stale = more > 0 and chunk.size > form.preamble
    warning = (
        f"its header counts {chunk.size / (chunk.size + more):.0%} of the audio; all of it was read"
        if stale
        else ""
    )
    if more > 0 and not stale:
        warning = "its header states no length; all of it was read"

    if (
        b"fmt " in before
        and data.at(before[b"fmt "].start, 2) in _MPEG
        and (found := mpeg.stretches(samples))
    ):
        return [*found[:-1], replace(found[-1], warning=warning, following=following)]
    if form.kind == "aiff" and b"COMM" in before and not more:
        channels, frames, bits = struct.unpack(
            ">HIH", data.at(before[b"COMM"].start, 8).ljust(8, b"\0")
        )
        if data.at(8, 4) == b"AIFF" and channels * frames * ((bits + 7) // 8) > samples.size + 1:
            raise InputError(DAMAGED)
    own = data if following is None else data.part(0, following - data.start)
    own = own.part(0, end) if form.kind == "w64" else own  # libsndfile reads those to the end
    return [Stretch(own, form.kind, samples if more else None, warning, following)]


def _is_end(data: Window, form: Dialect, place: int) -> bool:
    """Whether what lies from `place` on is something other than samples."""
    if data.size - place <= _STRAY or (
        data.size - place < 2**14 and not any(data.at(place, 2**14))
    ):
        return True
    for start in {place, place + 1, place + -place % form.alignment}:
        head, chunk = data.at(start, 40), next(walk(data, form, start), None)
        joined = dialect(data.at(tags_end(data, start), 40))
        if joined or (head.startswith(TAGS) and head[:3] != b"TAG") or start == tags_start(data):
            return True
        if (
            chunk
            and _NAME.match(chunk.name)
            and (chunk.name in _KNOWN or chunk.start + chunk.size <= data.size)
        ):
            return True
    return False


def _last_sample(data: Window, form: Dialect, start: int) -> int:
    """Where uncounted samples end: at the file's end, or at chunks that reach it."""
    end = tags_start(data)
    first = max(start, end - 2**16)
    for match in re.finditer(b"|".join(_KNOWN), data.at(first, end - first)):
        if any(
            0 <= end - own.start - own.size < 8 for own in walk(data, form, first + match.start())
        ):
            return first + match.start()
    return end


def _following(data: Window, form: Dialect, end: int) -> int | None:
    """Where a second file begins that was joined to this one."""
    ends = [end, *(own.start + own.size for own in walk(data, form, end + -end % form.alignment))]
    for place in (own + padding for own in ends for padding in {0, -own % form.alignment}):
        if dialect(data.at(tags_end(data, place), 40)):
            return data.start + place
    return None
