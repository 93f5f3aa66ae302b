"""How large a score may be. A long symphony has some 40 parts and 150,000 notes."""

from pathlib import Path

from torchsep.errors import InputError

LIMITS = {"parts": 128, "notes": 500_000, "hours": 12, "MB of MIDI": 16, "MB of XML": 256}


def check_size(path: Path, what: str, amount: float) -> None:
    """Refuse a score that has more of `what` than its limit."""
    if amount > LIMITS[what]:
        raise InputError(
            f"{path} has more than {LIMITS[what]:,} {what}; split it, or export only what is played"
        )
