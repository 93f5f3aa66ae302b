"""What a command hands back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """How many inputs failed, and the score that a sweep ranks by, if there is one."""

    failed: int = 0
    score: float | None = None
    measure: str = ""
