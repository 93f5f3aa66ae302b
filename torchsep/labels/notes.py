"""Read tables of notes."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torchsep.labels.events import _Table


@dataclass(frozen=True)
class Notes:
    onset: NDArray[np.float64]
    offset: NDArray[np.float64]
    midi: NDArray[np.float64]


def read_notes(path: Path, duration: float) -> Notes:
    """The columns ``onset``, ``offset`` and ``midi``."""
    table = _Table.read(path, columns=3)
    offset, midi = (table.column(re.compile(name), i) for i, name in ((1, "offset"), (2, "midi")))
    return Notes(table.times(duration), table.numbers(offset), table.numbers(midi))
