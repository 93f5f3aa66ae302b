"""Read a score, whether it is MIDI or MusicXML."""

from dataclasses import replace
from pathlib import Path

from torchsep.labels.limits import check_size
from torchsep.labels.midi import read_midi
from torchsep.labels.musicxml import read_musicxml
from torchsep.labels.parts import Note, Part
from torchsep.labels.text import read_bytes

#: In the order in which a score is looked for beside a recording.
SUFFIXES = (".mid", ".midi", ".musicxml", ".mxl", ".xml")


def read_score(path: Path) -> list[Part]:
    """Its parts, by the file's content. No part sounds a key twice at once."""
    head = read_bytes(path, 256)
    xml = b"MThd" not in head and (head.startswith(b"PK") or b"<" in head[:64])
    parts = read_musicxml(path) if xml else read_midi(path)
    check_size(path, "parts", len(parts))
    ends = (note[1] for part in parts for note in part.notes)
    check_size(path, "hours", max(ends, default=0) / 3600)
    return [replace(part, notes=_undoubled(part)) for part in parts]


def _undoubled(part: Part) -> list[Note]:
    """A key that is struck while it sounds ends there, and strokes within 10 ms are one."""
    notes: list[Note] = []
    latest: dict[int, int] = {}
    for onset, offset, key, velocity in sorted(part.notes):
        if key in latest:
            start, end, _, force = notes[latest[key]]
            if onset - start < 0.01:
                notes[latest[key]] = start, max(end, offset), key, force
                continue
            notes[latest[key]] = start, min(end, onset), key, force
        latest[key] = len(notes)
        notes.append((onset, offset, key, velocity))
    return notes
