"""What a command hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """What became of a command's inputs.

    Attributes:
        done: The record of each input whose result is there, from this run or an earlier one.
        failed: The error, in one line, of each input that failed.
        score: What a sweep ranks by, if the command has such a figure.
        measure: The score's name.
        scores: Each figure behind it, as its track, stem, metric and value.
    """

    done: dict[Path, dict[str, Any]] = field(default_factory=dict, repr=False)
    failed: dict[Path, str] = field(default_factory=dict)
    score: float | None = None
    measure: str = ""
    scores: list[tuple[str, str, str, float]] = field(default_factory=list, repr=False)
