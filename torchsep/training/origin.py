"""What a run says of itself, in its checkpoint and its logs."""

import json
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path
from typing import Any

from torchsep.urls import redacted


def public(settings: Mapping[str, Any]) -> Any:
    """The resolved config, without the secrets of any URLs."""
    own = {key: value for key, value in settings.items() if key not in ("given", "template")}
    return json.loads(redacted(json.dumps(own, default=str)))


def origin(settings: Mapping[str, Any]) -> dict[str, Any]:
    """For `Model.origin`."""
    return {
        "commit": _commit(),
        "config": _shareable(public(settings)),
        "groups": dict(settings["given"]["groups"]),
    }


def _shareable(value: Any) -> Any:
    """A checkpoint is passed on, so it names no code, and of a path only the end."""
    if isinstance(value, dict):
        return {key: _shareable(own) for key, own in value.items() if key != "_target_"}
    if isinstance(value, list):
        return [*map(_shareable, value)]
    return (
        "/".join(Path(value).parts[1:][-2:])
        if isinstance(value, str) and Path(value).is_absolute()
        else value
    )


def _commit() -> str | None:
    """That of the clone that is running, or of the one that pip installed from."""
    clone = Path(__file__).parents[2]
    with suppress(OSError, subprocess.CalledProcessError, PackageNotFoundError, KeyError):
        if (clone / ".git").exists():
            words = "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"
            return subprocess.check_output(["git", "-C", clone, *words], text=True).strip()
        source = json.loads(distribution("torchsep").read_text("direct_url.json") or "{}")
        return str(source["vcs_info"]["commit_id"])
    return None
