"""Notes, and the tables that list them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsep.errors import InputError
from torchsep.labels.events import MIDI, NO_PITCH, pitch_column
from torchsep.labels.families import PROGRAMS
from torchsep.labels.midi import is_midi, read_midi
from torchsep.labels.parts import Part
from torchsep.labels.strokes import Strokes
from torchsep.labels.table import DURATION, END, OVERRUN, Table, Values

_NAME = re.compile(r"([A-Ga-g])([#♯b♭]?)(-?\d)")
_PER_NOTE = "onset", "offset", "midi", "velocity", "item", "part"
_PROGRAMS = PROGRAMS | {"vocals": 53, "bass": 33}
_PLAYER = re.compile(r"\b(part|player|track|instrument)\b")
_UNITS = re.compile(r"\b(beats?|ticks?|samples?|frames?)\b")


@dataclass(frozen=True)
class Notes:
    """A value for each note, in the order of their onsets.

    Attributes:
        onset, offset: In seconds.
        midi: The key, where 60 is middle C. Labels in hertz give fractions.
        velocity: From 1 to 127.
        item: For a batch, ``(note, batch axis)``: which recording each note is of; see `of`.
        tuning: The semitones by which each recording lies above A = 440.
        part: Which of the `players` plays it, if they are told apart.
        players: The name of each.
        kits: The `drums` of each recording that has some, by its index in the batch.
    """

    onset: Tensor
    offset: Tensor
    midi: Tensor
    velocity: Tensor
    item: Tensor | None = None
    tuning: Tensor | float = 0.0
    part: Tensor | None = None
    players: tuple[str, ...] = ()
    kits: Mapping[tuple[int, ...], Strokes] = field(default_factory=dict)

    @classmethod
    def of_parts(cls, parts: Sequence[Part], tuning: float = 0.0) -> "Notes":
        """The notes of all `parts`, which become the `players`. Those of drums are left out."""
        pitched = [(n, part.name) for part in parts if part.program is not None for n in part.notes]
        notes = _sorted(
            [n for n, _ in pitched], [name for _, name in pitched], [p.name for p in parts]
        )
        return replace(notes, tuning=tuning)

    @classmethod
    def joined(cls, stretches: Sequence[tuple[float, "Notes"]]) -> "Notes":
        """The notes of stretches that begin at these seconds. Each ends where the next begins."""
        ends = [*(start for start, _ in stretches[1:]), math.inf]
        kept = [
            own.some(own.onset + start < end).moved(start)
            for (start, own), end in zip(stretches, ends, strict=True)
        ]
        present = [name for name in _PER_NOTE if getattr(kept[0], name) is not None]
        fields: dict[str, Any] = {n: torch.cat([getattr(own, n) for own in kept]) for n in present}
        return replace(kept[0], **fields)

    @classmethod
    def batched(cls, each: Sequence["Notes"], batch: Sequence[int]) -> "Notes":
        """The notes of a batch of this shape. Where only some have `players`, the last plays on."""
        players, indices = max((own.players for own in each), key=len), [*np.ndindex(*batch)]
        fields: dict[str, Any] = {
            n: torch.cat([getattr(own, n) for own in each]) for n in _PER_NOTE[:4]
        }
        items = [
            torch.tensor(at).expand(len(own), -1) for at, own in zip(indices, each, strict=True)
        ]
        parts = [own.midi * 0 + len(players) - 1 if own.part is None else own.part for own in each]
        return cls(
            **fields,
            item=torch.cat(items),
            tuning=torch.tensor([own.tuning for own in each]).view(*batch),
            part=torch.cat(parts) if players else None,
            players=players,
            kits={at: own.drums for at, own in zip(indices, each, strict=True) if own.drums},
        )

    @property
    def drums(self) -> Strokes | None:
        """The strokes of the recording's kit, if one plays."""
        return self.kits.get(())

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def hertz(self) -> Tensor:
        """Of each key, at A = 440."""
        return 440 * 2 ** ((self.midi.double() - 69) / 12)

    def of(self, *index: int) -> "Notes":
        """The notes of the recording at `index` of the batch."""
        if self.item is None or len(index) != self.item.shape[1]:
            raise InputError(f"{index} is no index of this batch; give one for each leading axis")
        tuning = torch.as_tensor(self.tuning)
        place = torch.tensor(index) % torch.tensor(tuning.shape)
        own, drums = self.some((self.item == place).all(1)), self.kits.get(tuple(place.tolist()))
        return replace(
            own, item=None, tuning=float(tuning[index]), kits={(): drums} if drums else {}
        )

    def each(self) -> list["Notes"]:
        """The notes of every recording of a batch with one axis."""
        assert self.item is not None
        tunings = torch.as_tensor(self.tuning).tolist()
        ends = self.item[:, 0].bincount(minlength=len(tunings)).cumsum(0).tolist()
        return [
            replace(self.some(slice(start, end)), item=None, tuning=tuning)
            for (start, end), tuning in zip(pairwise([0, *ends]), tunings, strict=True)
        ]

    def some(self, chosen: Tensor | slice) -> "Notes":
        """Those at the indices `chosen`, or where it is true."""
        fields = {name: getattr(self, name) for name in _PER_NOTE}
        return replace(self, **{name: x[chosen] for name, x in fields.items() if x is not None})

    def by_player(self) -> dict[str, "Notes"]:
        """Nothing, unless they are told apart."""
        part = self.part
        return {} if part is None else {n: self.some(part == i) for i, n in enumerate(self.players)}

    def moved(self, seconds: float) -> "Notes":
        """Later by `seconds`."""
        return replace(self, onset=self.onset + seconds, offset=self.offset + seconds)

    def parts(self) -> list[Part]:
        """Each player's notes, with the program of the instrument so called, and any drums."""
        drums = [self.drums.part()] if self.drums else []
        if self.part is None or not self.players:
            return [Part("", 0, self.rows())] * bool(len(self) or not drums) + drums
        return [
            Part(name, _PROGRAMS.get(re.sub(r"_\d+$", "", name), 0), own.rows())
            for name, own in self.by_player().items()
        ] + drums

    def rows(self) -> list[tuple[float, float, int, int]]:
        """Onset, offset, key and velocity of each note."""
        keys = self.midi.round().long() if self.midi.is_floating_point() else self.midi
        columns = self.onset, self.offset, keys, self.velocity
        return list(zip(*(column.tolist() for column in columns), strict=True))


def read_notes(path: Path, duration: float, recording: str | None = None) -> Notes:
    """The notes in a MIDI file or a table, for this `recording` of `duration` seconds.

    A MIDI file's drums are left out, and its notes last as long as its sustain pedal holds them.
    """
    if is_midi(path):
        parts = read_midi(path, pedal=True)
        notes = Notes.of_parts([part for part in parts if part.program is not None])
        if len(notes) and notes.onset[-1] > duration + OVERRUN:
            raise InputError(
                f"{path}: a note at {notes.onset[-1]:.1f} s is outside the {duration:.1f} s of "
                "the recording; give the notes as they were played"
            )
    else:
        table = Table.read(path, 2, recording)
        rows, titled = _rows(table, duration), table.titled(_PLAYER)
        owners = table.cells(titled[0]) if titled else []
        notes = _sorted(rows, owners, list(dict.fromkeys(owners)))
    if not len(notes):
        Table(path, [], []).warn("it holds no notes")
    return notes


def write_notes(path: Path, notes: Notes) -> None:
    """As a table with the header ``onset,offset,midi,velocity``, and ``part`` if it is known."""
    lines = ["onset,offset,midi,velocity"]
    lines += [f"{a:.3f},{b:.3f},{midi},{velocity}" for a, b, midi, velocity in notes.rows()]
    if notes.part is not None:
        names = ["part", *(notes.players[index] for index in notes.part.tolist())]
        lines = [f"{line},{name}" for line, name in zip(lines, names, strict=True)]
    path.write_text("".join(f"{line}\n" for line in lines), "utf-8")


def _sorted(rows: ArrayLike, owners: list[str], players: list[str]) -> Notes:
    table = np.asarray(rows, float).reshape(-1, 4)
    onset, offset, midi, velocity = torch.from_numpy(table.T.copy())
    part = torch.tensor([players.index(name) for name in owners]) if owners else None
    notes = Notes(
        onset, offset, midi, velocity.clamp(1, 127).long(), part=part, players=tuple(players)
    )
    return notes.some(torch.from_numpy(np.lexsort(table.T[[2, 0]])))


def _rows(table: Table, duration: float) -> Values:
    if not table.rows:
        return np.zeros((0, 4))
    onsets = table.times(duration)
    ends, lengths = table.titled(END, _UNITS), table.titled(DURATION, _UNITS)
    titled = pitch_column(table)
    keys = [i for i in table.titled(MIDI, NO_PITCH) if i in table.numeric and not table.counts(i)]
    titled = (keys[0], "midi") if keys and titled and titled[0] != keys[0] else titled
    others = [i for i in table.numeric if i > table.time_column and (not titled or i != titled[0])]
    if not (ends or lengths):  # by content: ends follow their onsets closely, and lengths are short
        after = {i: table.numbers(i) - onsets for i in others[:2]}
        ends = [i for i, gap in after.items() if gap.min() >= 0 and np.median(gap) < 10]
        lengths = [i for i in others[:2] if np.median(table.numbers(i)) < 10]
    if not (ends or lengths):
        raise InputError(f"{table.path}: no offsets; give the columns onset, offset and midi")
    offsets = table.seconds(ends[0]) if ends else onsets + table.seconds(lengths[0])
    if (wrong := np.flatnonzero(offsets < onsets)).size:
        line = table.rows[wrong[0]].line
        raise InputError(f"{table.path}, line {line}: the note ends before it begins; mend it")

    names = [i for i in range(table.width) if _NAME.fullmatch(table.cells(i)[0])]
    rest = [i for i in others if i != (ends or lengths)[0]] + names
    if not (titled or rest):
        raise InputError(f"{table.path}: no pitches; give the columns onset, offset and midi")
    loudness = table.titled(re.compile(r"\bvel(ocity)?\b"))
    velocities = table.numbers(loudness[0], blank=80) if loudness else np.full(len(onsets), 80)
    return np.c_[onsets, offsets, _keys(table, *(titled or (rest[0], "unknown"))), velocities]


def _keys(table: Table, column: int, unit: str) -> Values:
    named = [_NAME.fullmatch(cell) for cell in table.cells(column)]
    if all(named):
        steps = {"#": 1, "♯": 1, "b": -1, "♭": -1, "": 0}
        return np.array(
            [
                "c d ef g a b".index(m[1].lower()) + steps[m[2]] + 12 * (int(m[3]) + 1)
                for m in named
                if m
            ],
            float,
        )
    values = table.numbers(column)
    if unit == "unknown" and values.max() < 128 and (values % 1).any():
        raise InputError(
            f"{table.path}: its pitches could be hertz or MIDI numbers; "
            "title the column hertz or midi"
        )
    hertz = unit == "hertz" or (unit == "unknown" and values.max() >= 128)
    keys = 69 + 12 * np.log2(values.clip(1e-3) / 440) if hertz else values
    if (wrong := np.flatnonzero((keys < 0) | (keys > 127))).size:
        line = table.rows[wrong[0]].line
        raise InputError(f"{table.path}, line {line}: {values[wrong[0]]:g} is no pitch; mend it")
    return keys
