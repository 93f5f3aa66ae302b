"""Tell whether a result of an earlier release is the one that is asked for now.

Defaults and shipped models change between releases, so only what the user chose is compared.
"""

import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from torchsep import __version__, config
from torchsep.errors import TorchsepError, TorchsepWarning

_ABSENT = object()


def is_earlier(record: Mapping[str, Any]) -> bool:
    """Whether an earlier release wrote `record`."""
    made, own = (
        [int(number) for number in re.findall(r"\d+", version)[:3]]
        for version in (record.get("versions", {}).get("torchsep", __version__), __version__)
    )
    return made < own


def same_inputs(recorded: list[dict[str, Any]], inputs: list[dict[str, Any]]) -> bool:
    """Whether the user's own files are the same. Release 0.1 gave shipped models by their path."""
    own = [entry["sha256"] for entry in inputs if not entry.get("shipped")]
    return own == [
        entry["sha256"]
        for entry in recorded
        if entry["sha256"] in own
        or not (entry.get("shipped") or Path(entry["path"]).suffix == ".ckpt")
    ]


def agrees(
    record: Mapping[str, Any], settings: Mapping[str, Any], given: Mapping[str, Any]
) -> bool:
    """Whether `record` has the value of each key, and the option of each group, that is `given`."""
    old, new = _leaves(record["settings"]), _leaves(settings)

    def chosen(leaf: str) -> bool:
        return any(f"{leaf}.".startswith(f"{key}.") for key in given["keys"])

    if any(old.get(leaf, _ABSENT) != new.get(leaf, _ABSENT) for leaf in old | new if chosen(leaf)):
        return False

    def distance(group: str, option: str) -> float:
        other = _defaults(given["command"], tuple({**known, group: option}.items()))
        if other is None:
            return float("inf")
        if "method.route" in other and "method.route" not in old:
            # An earlier `auto` had no routes, only the keys of its factorisation.
            other = {k: x for k, x in other.items() if k in old or not k.startswith("method.")}
            other["method._target_"] = old.get("method._target_")
        differing = (
            old.get(leaf, _ABSENT) != other.get(leaf, _ABSENT)
            for leaf in old | other
            if not chosen(leaf)
        )
        return sum(differing)

    stated = record.get("given", {}).get("groups", {})
    known = {g: option for g, option in given["groups"].items() if option in config.choices(g)}
    for group, option in given["groups"].items():
        if group in stated:
            same = stated[group] == option
        elif group not in known:  # the user's own file, or none
            same = record["settings"].get(group) == settings.get(group)
        else:  # a record holds what an option resolved to, so the nearest option is the one
            others = [*config.choices(group), *[""] * (group not in settings)]
            same = distance(group, option) <= min(distance(group, other) for other in others)
        if not same:
            return False
    return True


def announce(count: int, out: Path) -> None:
    """Say, once for a run, that this many results were kept."""
    if count:
        message = (
            f"kept {count:d} result(s) in {out} that an earlier torchsep made with its own "
            "defaults and models; overwrite=true makes them anew"
        )
        warnings.warn(message, TorchsepWarning, stacklevel=2)


@lru_cache(maxsize=256)
def _defaults(command: str, groups: tuple[tuple[str, str], ...]) -> dict[str, Any] | None:
    try:
        overrides = [f"{group}={option}" for group, option in groups if option]
        return _leaves(config.resolved(config.compose(command, {}, overrides)))
    except TorchsepError:
        return None


def _leaves(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by dotted key."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, Mapping) and value
        found |= _leaves(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return found
