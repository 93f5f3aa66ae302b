"""The order in which the bars of a MusicXML score are played.

A sign over any part holds for all, since editors often write a volta or a da capo only once.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from xml.etree.ElementTree import Element

#: Each sign by the attribute of ``<sound>`` that states it, and the words that show it.
_WORDS = {
    "dacapo": r"\bd\.\s?c\b|^dc\b|\bda\s?capo\b",
    "dalsegno": r"\bd\.\s?s\b|^ds\b|\bdal\s?segno\b",
    "fine": r"^fine\W*$",
    "tocoda": r"^(to|al) coda\b",
    "segno": r"^segno$",
    "coda": r"^coda$",
}


@dataclass
class Bar:
    """The signs of one bar, over all parts.

    Attributes:
        opens: Whether a repeat begins with it.
        times: How often the repeat that ends with it is played, or 0.
        passes: Under a volta, the times through on which it is played.
        signs: The keys of `_WORDS` that it carries.
        notes: How many it has.
    """

    opens: bool = False
    times: int = 0
    passes: set[int] = field(default_factory=set)
    signs: set[str] = field(default_factory=set)
    notes: int = 0


def read_bars(score: Element) -> list[Bar]:
    parts = [part.findall("measure") for part in score.iterfind("part")]
    bars = [Bar() for _ in range(max(map(len, parts), default=0))]
    for measures in parts:
        passes: set[int] = set()
        for bar, measure in zip(bars, measures, strict=False):
            endings = {own.get("type"): own for own in measure.iterfind("barline/ending")}
            if "start" in endings:
                passes = _numbers(endings["start"].get("number", ""))
            bar.passes |= passes
            for sign in measure.iterfind("barline/repeat"):
                bar.opens |= sign.get("direction") == "forward"
                if sign.get("direction") == "backward":
                    times = int(sign.get("times") or 2)
                    bar.times, endings["stop"] = max(bar.times, times), sign
            passes = set() if endings.keys() - {"start"} else passes
            bar.signs |= _signs(measure)
            bar.notes += len(measure.findall("note"))
    return bars


def played_order(bars: list[Bar]) -> Iterator[int]:
    """The index of each bar in turn. After a da capo or dal segno, no repeat is taken."""
    index, jumped = 0, set[int]()
    last, returns = _last_passes(bars), _returns(bars)
    turns: dict[int, int] = {}
    codas = [i for i, bar in enumerate(bars) if "coda" in bar.signs]
    while index < len(bars):
        bar, start = bars[index], returns[index]
        turn = last[index] if jumped else turns.get(start, 1)
        if bar.passes and turn not in bar.passes:
            index += 1
            continue
        yield index
        if bar.times and not jumped and turn < max(bar.times, last[index]):
            turns = {first: own for first, own in turns.items() if first < start}
            turns[start], index = turn + 1, start
        elif jumped and "fine" in bar.signs:
            return
        elif (
            jumped and bar.signs & {"tocoda", "coda"} and (ahead := [i for i in codas if i > index])
        ):
            index, codas = ahead[0], []
        elif bar.signs & {"dacapo", "dalsegno"} and index not in jumped:
            jumped.add(index)
            segnos = (i for i in range(index, -1, -1) if "segno" in bars[i].signs)
            index = next(segnos, 0) if "dalsegno" in bar.signs else 0
        else:
            index += 1


def _returns(bars: list[Bar]) -> list[int]:
    """For each bar, the first of the repeat that it belongs to. Repeats may nest."""
    found: list[int] = []
    opened, closed = [0], False
    for index, bar in enumerate(bars):
        if closed and not (bar.passes and bars[index - 1].passes and not bar.opens):
            opened, closed = opened[:-1] if len(opened) > 2 else [index], False
        opened += [index] * bar.opens
        found.append(opened[-1])
        closed |= bool(bar.times)
    return found


def _last_passes(bars: list[Bar]) -> list[int]:
    """For each bar under a volta, the highest number of that and the voltas next to it."""
    found: list[int] = []
    for _, run in groupby(bars, lambda bar: bool(bar.passes)):
        each = [max(bar.passes, default=1) for bar in run]
        found += [max(each)] * len(each)
    return found


def _numbers(text: str) -> set[int]:
    """Of a volta, such as ``1, 2`` or ``1-3``."""
    spans = re.findall(r"(\d{1,3})(?:\s*[-–]\s*(\d{1,3}))?", text)
    return {n for first, last in spans for n in range(int(first), int(last or first) + 1)}


def _signs(measure: Element) -> set[str]:
    stated = {
        name
        for sound in measure.iter("sound")
        for name, value in sound.items()
        if name in _WORDS and value != "no"
    }
    drawn = {name for name in ("segno", "coda") if measure.find(f".//{name}") is not None}
    texts = [(own.text or "").strip().lower() for own in measure.iter("words")]
    written = {name for name, form in _WORDS.items() if any(re.search(form, t) for t in texts)}
    found = stated | drawn | written
    # The sign in "D.S. al Coda" or "To Coda" only names the place to go to.
    return (
        found - ({"segno", "coda"} if found & {"dacapo", "dalsegno", "tocoda"} else set()) | stated
    )
