"""The exceptions torchsep raises on purpose, and the checks that raise them."""

import math
from collections.abc import Collection
from numbers import Integral, Real


class TorchsepError(Exception):
    """Root of every expected failure. Its message is one line for the user."""


class InputError(TorchsepError, ValueError):
    """A file or tensor cannot be used. The command line exits with status 1."""


class SettingError(TorchsepError, ValueError):
    """A setting or argument is wrong. The command line exits with status 2."""


class TorchsepWarning(UserWarning):
    """The work went on, but not quite as asked."""


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return `value` if it is a whole number from `least` to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise SettingError(f"{name} must be a whole number{_span(least, most)}, not {value!r}")


def check_number(name: str, value: object, least: float = 0, most: float = math.inf) -> float:
    """Return `value` if it is a finite number from `least` to `most`."""
    if isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    raise SettingError(f"{name} must be a number{_span(least, most)}, not {value!r}")


def check_shifts(shifts: object) -> list[float]:
    """Return the ratios of frequency of `shifts`, if it is a list of semitones."""
    if not isinstance(shifts, list | tuple) or not shifts:
        raise SettingError(f"shifts must be a list of semitones, such as [0,-5], not {shifts!r}")
    return [2 ** (check_number("a shift", shift, -12, 12) / 12) for shift in shifts]


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise SettingError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def check_file_name(name: str, value: object) -> str:
    """Return `value` as text if a file can be called that and stay in its folder."""
    text = str(value)
    if text.isprintable() and text.strip(". ") and not set(text) & set("/\\"):
        return text
    raise SettingError(f"{name} cannot be called {text!r}, as that is no file name")


def _span(least: float, most: float) -> str:
    if most < math.inf:
        return f" from {least:g} to {most:g}"
    return f" of at least {least:g}" if least > -math.inf else ""
