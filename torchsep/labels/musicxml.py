"""MusicXML scores, as they sound: repeats unfolded, ties joined and every part at concert pitch."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from torchsep.errors import InputError, TorchsepError
from torchsep.labels.limits import LIMITS, check_size
from torchsep.labels.parts import Note, Part, told_apart
from torchsep.labels.repeats import played_order, read_bars
from torchsep.labels.text import read_bytes

#: Beats within a bar, and their seconds.
Clock = tuple[list[float], list[float]]
#: A note's onset and offset within its bar, its key, whether it is a drum's, and its tie.
Written = tuple[float, float, int, bool, str | None]

_MOST_BYTES = LIMITS["MB of XML"] * 10**6


def read_musicxml(path: Path) -> list[Part]:
    """The parts that have notes. The staves of one instrument are one part."""
    if not find_spec("music21"):
        raise InputError(f"{path}: MusicXML needs music21; pip install '.[musicxml]' in the clone")
    try:
        root = _checked(path)
        with warnings.catch_warnings(action="ignore"):
            parts = _parts(root, _order(root, path), path)
    except TorchsepError:
        raise
    except Exception:  # music21 fails on odd files in arbitrary ways
        raise InputError(f"{path}: not a MusicXML score, or damaged; export it again") from None
    return told_apart(parts)


def _checked(path: Path) -> ElementTree.Element:
    """The document, unless it would be too large once it is unpacked."""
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
    return root


def _order(root: ElementTree.Element, path: Path) -> list[int]:
    """The bars as they are played, unless they hold too many notes. An empty one counts as one."""
    bars, order, notes = read_bars(root), [], 0
    for index in played_order(bars):
        order.append(index)
        check_size(path, "notes", notes := notes + max(1, bars[index].notes))
    return order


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


def _parts(root: ElementTree.Element, order: list[int], path: Path) -> list[Part]:
    from music21 import musicxml, stream

    importer = musicxml.xmlToM21.MusicXMLImporter()
    importer.xmlRootToScore(root, importer.stream)  # the staves of a piano go only into its own
    staves = [*importer.stream.toSoundingPitch(inPlace=False).parts]
    measures = [[*staff.getElementsByClass(stream.Measure)] for staff in staves]
    clocks = _clocks(measures)
    starts = [0, *accumulate(clocks[index][1][-1] for index in order)]
    check_size(path, "hours", starts[-1] / 3600)

    found: dict[tuple[object, str, int | None], list[Note]] = defaultdict(list)
    for staff, own in zip(staves, measures, strict=True):
        player = staff.getInstrument(recurse=True)
        name = staff.partName or player.partName or ""
        written = [[*_written(*bar)] for bar in zip(own, clocks, strict=False)]
        bars = (
            (start, written[i]) for start, i in zip(starts, order, strict=False) if i < len(own)
        )
        for onset, offset, key, struck in _tied(bars):
            program = None if struck else player.midiProgram or 0
            found[player.partId, name, program].append((onset, offset, key, 80))
    return [Part(name, program, sorted(own)) for (_, name, program), own in found.items()]


def _clocks(staves: list[list[Any]]) -> list[Clock]:
    """One for each bar as it is written. A bar is as long as it is in its fullest staff."""
    from music21 import tempo

    clocks, pace = [], 0.5
    for bar in zip_longest(*staves):
        measures = [own for own in bar if own is not None]
        marks = (
            m for own in measures for m in own.flatten().getElementsByClass(tempo.MetronomeMark)
        )
        paces = {0.0: pace} | {
            float(m.offset): 60 / bpm for m in marks if (bpm := m.getQuarterBPM())
        }
        beats = sorted(paces)
        end, pace = (
            max(beats[-1], *(float(own.quarterLength) for own in measures)),
            paces[beats[-1]],
        )
        lengths = np.diff([*beats, end]) * [paces[beat] for beat in beats]
        clocks.append(([*beats, end], [0.0, *lengths.cumsum().tolist()]))
    return clocks


def _written(measure: Any, clock: Clock) -> Iterator[Written]:
    for event in measure.flatten().notes:
        start, beats = float(event.offset), float(event.quarterLength)
        onset, offset = np.interp([start, start + beats], *clock).tolist()
        for note in getattr(event, "notes", [event]) if beats else ():
            pitch = getattr(note, "pitch", None)
            key, tie = (pitch or note.displayPitch()).midi, note.tie and note.tie.type
            yield onset, offset, key, pitch is None, tie


def _tied(bars: Iterable[tuple[float, list[Written]]]) -> list[list[Any]]:
    """The notes of bars that begin at these seconds, with their ties joined."""
    notes: list[list[Any]] = []
    tied: dict[int, list[Any]] = {}
    for start, written in bars:
        for onset, offset, key, struck, tie in written:
            if (
                tie in ("stop", "continue")
                and abs(tied.get(key, [0, -1])[1] - start - onset) < 1e-3
            ):
                tied[key][1] = start + offset
            else:
                notes.append([start + onset, start + offset, key, struck])
                tied |= {key: notes[-1]} if tie else {}
    return notes
