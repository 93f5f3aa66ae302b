"""The strokes of a drum kit, and the tables that list them."""

import re
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from torchsep.errors import InputError
from torchsep.labels.parts import Part
from torchsep.labels.table import Table

#: Each piece's General MIDI key, and its names in MDB Drums, ENST-Drums and elsewhere.
PIECES = {
    "kick": (36, r"kick|kd|bd|bass.?drum"),
    "snare": (38, r"snare|sd-?|cs|rs"),
    "toms": (45, r"toms?|tt|(l|m|lm|lf)tr?"),
    "hi_hat": (42, r"hi.?hat|[co]?hh"),
    "cymbals": (51, r"cymbals?|cy|ride|crash|(c|rc|cr|ch|spl)\d"),
}
_LENGTH = 0.1  # seconds of a stroke in a MIDI file, unless the next comes sooner


@dataclass(frozen=True)
class Strokes:
    """A value for each stroke, in order: seconds, the index among `PIECES`, and from 1 to 127."""

    onset: Tensor
    piece: Tensor
    velocity: Tensor

    def __len__(self) -> int:
        return len(self.onset)

    def rows(self) -> list[tuple[float, str, int]]:
        """Onset, name of the piece and velocity of each."""
        names = [[*PIECES][index] for index in self.piece.tolist()]
        return list(zip(self.onset.tolist(), names, self.velocity.tolist(), strict=True))

    def part(self) -> Part:
        """As a General MIDI drum track."""
        notes, following = [], dict.fromkeys(PIECES, torch.inf)
        for onset, name, velocity in reversed(self.rows()):
            notes.append((onset, min(onset + _LENGTH, following[name]), PIECES[name][0], velocity))
            following[name] = onset
        return Part("drums", None, notes[::-1])


def write_strokes(path: Path, strokes: Strokes) -> None:
    """As a table with the header ``onset,piece,velocity``."""
    lines = (f"{onset:.3f},{name},{velocity}\n" for onset, name, velocity in strokes.rows())
    path.write_text("onset,piece,velocity\n" + "".join(lines))


def read_strokes(path: Path, duration: float, recording: str | None = None) -> Strokes:
    """From a table of times and pieces. Other sounds, such as a cowbell, are left out."""
    table = Table.read(path, 1, recording)
    times = torch.from_numpy(table.times(duration))
    columns = ([_piece(cell) for cell in table.cells(column)] for column in range(table.width))
    pieces = torch.tensor(min(columns, key=lambda own: own.count(-1), default=[]), dtype=torch.long)
    if len(pieces) and pieces.max() < 0:
        raise InputError(f"{path}: no column names the pieces; call them {', '.join(PIECES)}")
    order = times.argsort(stable=True)
    order = order[pieces[order] >= 0]
    return Strokes(times[order], pieces[order], torch.full_like(order, 100))


def _piece(name: str) -> int:
    fits = (re.fullmatch(own, name.strip().lower()) for _, own in PIECES.values())
    return next((index for index, match in enumerate(fits) if match), -1)
