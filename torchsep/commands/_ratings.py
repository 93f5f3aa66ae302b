"""The names under which a listening test hides its stimuli, and what its listeners saved."""

import hashlib
import json
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from torchsep import console
from torchsep.errors import InputError, SettingError, TorchsepWarning
from torchsep.labels.text import read_text
from torchsep.metrics.statistics import Score

FORMAT, FORMAT_VERSION = "torchsep-ratings", 1
REFERENCE, MIXTURE = "hidden reference", "mixture anchor"
#: The anchors that are the reference below so many hertz.
LOW_PASSED = {"3.5 kHz anchor": 3500, "7 kHz anchor": 7000}


def alias(test: str, track: str, stem: str, system: str) -> str:
    """What a page calls a stimulus. Only one who knows the system's name can tell which it is."""
    return hashlib.sha256(json.dumps([test, track, stem, system]).encode()).hexdigest()[:12]


def read_ratings(folder: Path, systems: Sequence[str]) -> dict[str, list[Score]]:
    """The mean rating of each system and anchor, by the listeners who pass ITU-R BS.1534's test.

    That is to rate the hidden reference under 90 on no more than 15% of the items.
    """
    if not folder.exists():
        raise SettingError(f"ratings={folder}: no such file or folder")
    files = sorted(folder.iterdir()) if folder.is_dir() else [folder]
    files = [own for own in files if own.suffix.lower() == ".json" and own.name[0] != "."]
    if not files:
        raise InputError(f"{folder}: no ratings; put the listeners' .json files there")
    names, listeners = [*systems, REFERENCE, *LOW_PASSED, MIXTURE], {}
    # Of several files that one listener saved, the last counts.
    for _, who, path, given in sorted(_read(path, names) for path in files):
        listeners[who] = path, given
    every: dict[tuple[str, str, str], list[float]] = defaultdict(list)
    kept = 0
    for path, given in listeners.values():
        hidden = [value for (name, *_), value in given.items() if name == REFERENCE]
        if (missed := sum(value < 90 for value in hidden)) > 0.15 * len(hidden):
            message = f"{path} is left out: it misses the hidden reference in {missed} item(s)"
            warnings.warn(message, TorchsepWarning, stacklevel=1)
            continue
        kept += 1
        for key, value in given.items():
            every[key].append(value)
    console.note(f"{kept} of {len(listeners)} listener(s) pass the screening")
    found: dict[str, list[Score]] = {name: [] for name in names}
    for (name, track, stem), values in every.items():
        found[name].append((track, stem, "mushra", fmean(values)))
    return {name: own for name, own in found.items() if own}


def _read(path: Path, names: Sequence[str]) -> tuple[str, tuple[str, str], Path, dict[Any, float]]:
    """When it was saved, by whom, and the ratings by system, track and stem."""
    text, given = read_text(path), {}
    try:
        saved = json.loads(text)
        if saved["format"] != FORMAT:
            raise ValueError
        newer = saved["format_version"] > FORMAT_VERSION
        for item in [] if newer else saved["items"]:
            track, stem = item["track"], item["stem"]
            for name in names:
                if (
                    value := item["ratings"].get(alias(saved["test"], track, stem, name))
                ) is not None:
                    if not 0 <= value <= 100:
                        raise ValueError
                    given[name, track, stem] = value
        found = str(saved["saved"]), (str(saved["test"]), str(saved["listener"])), path, given
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not what a listening test saves; move it away") from None
    if newer:
        raise InputError(f"{path} is from a newer torchsep; upgrade to read it")
    if given and {name for name, *_ in given} <= {REFERENCE, MIXTURE, *LOW_PASSED}:
        raise InputError(f"{path} rates none of these systems; name their folders as in the test")
    return found
