"""What a file says about itself besides its samples, and how stems inherit that."""

import shutil
import struct
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from torchsep.audio.files import channels, chunks
from torchsep.audio.files.decoding import demuxed
from torchsep.audio.files.multiplexed import audio_stream, on_disk, track_number
from torchsep.audio.files.stretches import Window, tags_end
from torchsep.errors import InputError

#: Each tag by FFmpeg's name: its WAV chunk, its ID3 frame and its Vorbis comment.
_NAMES = {
    "title": (b"INAM", b"TIT2", "title"),
    "artist": (b"IART", b"TPE1", "artist"),
    "album": (b"IPRD", b"TALB", "album"),
    "date": (b"ICRD", b"TDRC", "date"),
    "genre": (b"IGNR", b"TCON", "genre"),
    "track": (b"ITRK", b"TRCK", "tracknumber"),
    "copyright": (b"ICOP", b"TCOP", "copyright"),
    "comment": (b"ICMT", b"COMM", "comment"),
}
_TIME = slice(338, 346)  # of a bext chunk
_LARGEST = 2**20


@dataclass(frozen=True)
class Tags:
    """`text` by name, the speakers as WAV's `mask`, and a Broadcast WAV's own `chunks`."""

    text: dict[str, str] = field(default_factory=dict)
    mask: int = 0
    chunks: dict[bytes, bytes] = field(default_factory=dict)

    @property
    def comments(self) -> dict[str, str]:
        """As Vorbis comments."""
        return {_NAMES[name][2]: value for name, value in self.text.items() if name in _NAMES}


def read_tags(path: Path) -> Tags:
    """Those of a file that `read` can decode. What cannot be understood is left out."""
    with on_disk(path).open("rb") as file:
        whole = Window(file, 0, file.seek(0, 2))
        data, kept, text, mask = whole.part(tags_end(whole, 0), whole.size), {}, {}, 0
        if (form := chunks.dialect(data.at(0, 40))) and form.kind == "wav":
            found = {own.name: own for own in chunks.walk(data, form)}
            plain = found.keys() <= {b"fmt ", b"fact", b"PEAK", b"PAD ", b"data"}
            if plain and not data.start and b"fmt " in found and found[b"fmt "].size < 40:
                return Tags()  # which saves importing FFmpeg
            wanted = (found[name] for name in (b"bext", b"iXML") if name in found)
            kept = {own.name: data.at(own.start, own.size) for own in wanted if own.size < _LARGEST}
        with suppress(InputError), demuxed(whole) as container:
            stream = audio_stream(container, track_number(path))
            stated = {
                key.lower(): value for key, value in (stream.metadata | container.metadata).items()
            }
            text = {
                name: stated[name][:4096]
                for name in (*_NAMES, "time_reference")
                if stated.get(name)
            }
            mask = channels.mask([own.name for own in stream.layout.channels])
    if len(kept.get(b"bext", b"")) >= _TIME.stop:
        text["time_reference"] = str(int.from_bytes(kept[b"bext"][_TIME], "little"))
    return Tags(text, 0 if mask in (3, 4) else mask, kept)


def write_tags(path: Path, container: str, tags: Tags) -> None:
    """Add to a finished file what libsndfile cannot write. Ogg takes its `comments` from that."""
    if container in ("WAV", "WAVEX", "RF64") and (tags.text or tags.mask or tags.chunks):
        _tag_wav(path, tags)
    elif container == "FLAC" and (tags.text or tags.mask):
        _tag_flac(path, tags)
    elif container == "AIFF" and tags.text:
        _append(path, _chunk(b"ID3 ", _id3(tags), ">"), 4, ">I")
    elif container == "MP3" and tags.text:
        _replace_start(path, _id3(tags), 0)


def _tag_wav(path: Path, tags: Tags) -> None:
    added = dict(tags.chunks)
    if b"bext" not in added and (time := tags.text.get("time_reference", "")).isdecimal():
        added[b"bext"] = (bytes(_TIME.start) + (int(time[:19])).to_bytes(8, "little")).ljust(
            602, b"\0"
        )
    if info := [
        _chunk(_NAMES[k][0], f"{v}\0".encode()) for k, v in tags.text.items() if k in _NAMES
    ]:
        added[b"LIST"] = b"INFO" + b"".join(info)
    with path.open("rb+") as file:
        head = file.read(256)
        place = head.index(b"fmt ") + 8
        if tags.mask and head[place : place + 2] == b"\xfe\xff":
            file.seek(place + 20)
            file.write(struct.pack("<I", tags.mask))
    size = (20, "<Q") if head[:4] == b"RF64" else (4, "<I")
    _append(path, b"".join(_chunk(name, body) for name, body in added.items()), *size)


def _tag_flac(path: Path, tags: Tags) -> None:
    comments = tags.comments | {k: v for k, v in tags.text.items() if k not in _NAMES}
    if tags.mask:
        comments["waveformatextensible_channel_mask"] = f"0x{tags.mask:X}"
    fields = [f"{name.upper()}={value}".encode() for name, value in comments.items()]
    body = struct.pack("<I8sI", 8, b"torchsep", len(fields))
    body += b"".join(struct.pack("<I", len(own)) + own for own in fields)
    with path.open("rb") as file:
        start = file.read(42)  # the marker, and the stream's own block
        block = start[4:8]
        while not block[0] & 0x80:
            block = file.read(4)
            file.seek(int.from_bytes(block[1:]), 1)
        end = file.tell()
    _replace_start(path, b"fLaC\0" + start[5:] + b"\x84" + len(body).to_bytes(3) + body, end)


def _id3(tags: Tags) -> bytes:
    def sized(body: bytes) -> bytes:
        return bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0))

    frames = b""
    for name, value in tags.text.items():
        frame = _NAMES[name][1] if name in _NAMES else b"TXXX"
        body = ("\x03" + {b"TXXX": f"{name}\0", b"COMM": "eng\0"}.get(frame, "") + value).encode()
        frames += frame + sized(body) + bytes(2) + body
    return b"ID3\x04\0\0" + sized(frames) + frames


def _chunk(name: bytes, body: bytes, endian: str = "<") -> bytes:
    return struct.pack(f"{endian}4sI", name, len(body)) + body + bytes(len(body) % 2)


def _append(path: Path, added: bytes, place: int, size: str) -> None:
    """Add chunks, and mend the file's size, which lies at `place` in the format `size`."""
    with path.open("rb+") as file:
        file.write(bytes(file.seek(0, 2) % 2) + added)
        total = file.tell() - 8
        file.seek(place)
        file.write(struct.pack(size, total))


def _replace_start(path: Path, start: bytes, count: int) -> None:
    partial = path.with_name(f".{path.name}.tagged")
    with path.open("rb") as old, partial.open("wb") as new:
        new.write(start)
        old.seek(count)
        shutil.copyfileobj(old, new)
    partial.replace(path)
