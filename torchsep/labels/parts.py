"""A player's part, and what to call it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from torchsep.filenames import distinct, file_name

#: Onset and offset in seconds, key and velocity.
Note = tuple[float, float, int, int]

#: General MIDI's instruments, each by the first of its programs.
_PROGRAMS = {
    0: "piano", 4: "electric_piano", 6: "harpsichord", 7: "clavinet", 8: "celesta",
    9: "glockenspiel", 11: "vibraphone", 12: "marimba", 13: "xylophone", 14: "bells",
    15: "dulcimer", 16: "organ", 21: "accordion", 22: "harmonica", 23: "accordion", 24: "guitar",
    32: "bass", 40: "violin", 41: "viola", 42: "cello", 43: "contrabass", 44: "strings",
    46: "harp", 47: "timpani", 48: "strings", 52: "voice", 55: "orchestra", 56: "trumpet",
    57: "trombone", 58: "tuba", 59: "trumpet", 60: "horn", 61: "brass", 64: "soprano_sax",
    65: "alto_sax", 66: "tenor_sax", 67: "baritone_sax", 68: "oboe", 69: "english_horn",
    70: "bassoon", 71: "clarinet", 72: "piccolo", 73: "flute", 74: "recorder", 75: "pipe",
    80: "synthesiser", 104: "sitar", 105: "banjo", 106: "part", 110: "violin", 111: "part",
}  # fmt: skip


@dataclass(frozen=True)
class Part:
    """The `notes` of one player, whose General MIDI `program` is None for drums."""

    name: str
    program: int | None
    notes: Sequence[Note]


def told_apart(parts: Sequence[Part]) -> list[Part]:
    """With distinct names that any file system takes. The unnamed get their instrument's."""
    names = [file_name(part.name[:60], _instrument(part.program), portable=True) for part in parts]
    each = zip(parts, distinct(names, number_first=True), strict=True)
    return [replace(part, name=name) for part, name in each]


def _instrument(program: int | None) -> str:
    return "drums" if program is None else _PROGRAMS[max(p for p in _PROGRAMS if p <= program)]
