"""MusicXML scores, as they sound: repeats unfolded, ties joined and every part at concert pitch."""

import re
import warnings
import zipfile
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from torchsep.errors import InputError, TorchsepError, TorchsepWarning
from torchsep.labels.limits import LIMITS, check_size
from torchsep.labels.parts import Note, Part, told_apart
from torchsep.labels.text import read_bytes

_MOST_BYTES = LIMITS["MB of XML"] * 10**6


def read_musicxml(path: Path) -> list[Part]:
    """The parts that have notes. The staves of one instrument are one part."""
    if not find_spec("music21"):
        raise InputError(f"{path}: MusicXML needs music21; pip install '.[musicxml]' in the clone")
    try:
        root = _checked(path)
        with warnings.catch_warnings(action="ignore"):
            parts, unfolded = _parts(root)
    except TorchsepError:
        raise
    except Exception:  # music21 fails on odd files in arbitrary ways
        raise InputError(f"{path}: not a MusicXML score, or damaged; export it again") from None
    if not unfolded:
        message = f"{path}: its repeat signs do not pair up, so they are ignored"
        warnings.warn(message, TorchsepWarning, stacklevel=1)
    return told_apart(parts)


def _checked(path: Path) -> ElementTree.Element:
    """The document, unless it would be too large once it is unpacked and unfolded."""
    data = _unpacked(path) if zipfile.is_zipfile(path) else read_bytes(path, _MOST_BYTES + 1)
    check_size(path, "MB of XML", len(data) / 1e6)
    plain = data.replace(b"\0", b"")  # so that UTF-16 hides nothing
    if b"<!ENTITY" in plain:
        raise InputError(f"{path} declares XML entities, which no score needs; export it again")
    check_size(path, "parts", plain.count(b"<score-part "))
    check_size(path, "notes", plain.count(b"</note>"))
    root = ElementTree.fromstring(data)
    if root.tag != "score-partwise":
        raise InputError(f"{path} holds {root.tag}; export it as partwise MusicXML")
    check_size(path, "notes", sum(map(_played, root.iterfind("part"))))
    return root


def _played(part: ElementTree.Element) -> int:
    """How many notes a part has with its repeats, counting an empty bar as one."""
    counts = [0]  # in each repeat that is open
    for bar in part.iterfind("measure"):
        signs = {sign.get("direction"): sign for sign in bar.iterfind("barline/repeat")}
        counts += [0] * ("forward" in signs)
        counts[-1] += max(1, len(bar.findall("note")))
        if "backward" in signs:
            repeated = counts.pop() * max(1, int(signs["backward"].get("times", 2)))
            counts = [*counts[:-1], counts[-1] + repeated] if counts else [repeated, 0]
    return sum(counts)


def _unpacked(path: Path) -> bytes:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if re.search(r"(?i)\.(music)?xml$", name)]
        scores = [name for name in names if not name.startswith(("META-INF", "__MACOSX"))]
        if "META-INF/container.xml" in names:
            with archive.open("META-INF/container.xml") as file:
                listed = re.findall(r'full-path="(.*?)"', file.read(2**16).decode(errors="replace"))
            scores = [name for name in listed if name in names] + scores
        check_size(path, "MB of XML", archive.getinfo(scores[0]).file_size / 1e6)
        with archive.open(scores[0]) as file:
            return file.read(_MOST_BYTES + 1)


def _parts(root: ElementTree.Element) -> tuple[list[Part], bool]:
    """Also whether the repeats could be unfolded."""
    from music21 import exceptions21, musicxml, tempo

    importer = musicxml.xmlToM21.MusicXMLImporter()
    importer.xmlRootToScore(root, importer.stream)  # the staves of a piano go only into its own
    score = importer.stream.toSoundingPitch()
    try:
        score, unfolded = score.expandRepeats(), True
    except exceptions21.Music21Exception:
        unfolded = False
    marks = score.flatten().getElementsByClass(tempo.MetronomeMark)
    paces = {0.0: 0.5} | {float(m.offset): 60 / bpm for m in marks if (bpm := m.getQuarterBPM())}
    changes = [*zip(sorted(paces), [*sorted(paces)[1:], float("inf")], strict=True)]

    def seconds(beat: float) -> float:
        return sum(
            paces[start] * (min(beat, end) - start) for start, end in changes if start < beat
        )

    found: dict[tuple[object, str, int | None], list[Note]] = defaultdict(list)
    for staff in score.parts:
        player = staff.getInstrument(recurse=True)
        name = staff.partName or player.partName or ""
        for start, end, key, struck in _notes(staff):
            program = None if struck else player.midiProgram or 0
            found[player.partId, name, program].append((seconds(start), seconds(end), key, 80))
    return [Part(name, program, sorted(own)) for (_, name, program), own in found.items()], unfolded


def _notes(staff: Any) -> list[list[Any]]:
    """The first and last beat of each, its key, and whether it is a drum's."""
    notes: list[list[Any]] = []
    tied: dict[int, list[Any]] = {}
    for event in staff.flatten().notes:
        start, beats = float(event.offset), float(event.quarterLength)
        for note in getattr(event, "notes", [event]) if beats else ():
            pitch = getattr(note, "pitch", None)
            key, tie = (pitch or note.displayPitch()).midi, note.tie and note.tie.type
            if tie in ("stop", "continue") and abs(tied.get(key, [0, -1])[1] - start) < 1e-3:
                tied[key][1] = start + beats
            else:
                notes.append([start, start + beats, key, pitch is None])
                tied |= {key: notes[-1]} if tie else {}
    return notes
