"""What a command hands back."""

from dataclasses import dataclass

from torchsep import console
from torchsep.errors import SettingError, TorchsepError


@dataclass(frozen=True)
class Outcome:
    """How many inputs failed, and the score that a sweep ranks by, if there is one."""

    failed: int = 0
    score: float | None = None
    measure: str = ""


def report(error: TorchsepError) -> int:
    """Print the error, and return the exit status that it calls for."""
    console.fail(error)
    return 2 if isinstance(error, SettingError) else 1
