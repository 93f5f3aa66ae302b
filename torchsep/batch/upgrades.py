"""Tell whether a result of an earlier release is the one that is asked for now.

Defaults and shipped models change between releases, so only what the user chose is compared.
"""

import json
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from torchsep import __version__, config
from torchsep.errors import TorchsepWarning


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
    record: Mapping[str, Any],
    settings: Mapping[str, Any],
    given: Mapping[str, Any],
    ignored: Collection[str],
) -> bool:
    """Whether all that the user chose, then or now, has the same value in both runs.

    `given` is as `config.for_command` has it. Settings under the `ignored` keys do not count.
    """
    command, old, new = given["command"], _leaves(record["settings"]), _leaves(settings)
    if stated := record.get("given"):
        then, now = (config.options(command) | own["groups"] for own in (stated, given))
        keys = {*stated["keys"], *given["keys"]}
        same = all(then.get(group) == now.get(group) for group in {*then, *now} - {*ignored})
    else:
        keys, same = {*given["keys"], *_chosen_in_first_release(old, new, given)}, True
    return same and all(
        old.get(leaf) == new.get(leaf)
        for leaf in old | new
        if leaf.partition(".")[0] not in ignored
        and any(f"{leaf}.".startswith(f"{key}.") for key in keys)
    )


def _chosen_in_first_release(
    old: Mapping[str, Any], new: Mapping[str, Any], given: Mapping[str, Any]
) -> Iterator[str]:
    """Release 0.1 noted no choices, so they are where a run differs from its release's defaults."""
    command = given["command"]
    first = json.loads(Path(__file__).with_name("defaults-0.1.json").read_text())[command]
    today = _leaves(config.settled(command, {}, ()))
    for leaf in old.keys() & new.keys():
        if old[leaf] != first["settings"].get(leaf) or new[leaf] != today.get(leaf):
            yield leaf
    for group, option in given["groups"].items():
        if option != first["options"].get(group):
            yield f"{group}._target_"


def announce(count: int, out: Path) -> None:
    """Say, once for a run, that this many results were kept."""
    if count:
        message = (
            f"kept {count:d} result(s) in {out} that an earlier torchsep made with its own "
            "defaults and models; overwrite=true makes them anew"
        )
        warnings.warn(message, TorchsepWarning, stacklevel=2)


def _leaves(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values by dotted key."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, Mapping) and value
        found |= _leaves(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return found
