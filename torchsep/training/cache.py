"""Keep computed features on disk."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from platformdirs import user_cache_dir

# Raise it when the features of the same audio and settings change.
_REVISION = 3


class Cache:
    """Tensors by key, in `folder`. With ``"auto"`` it is the user's cache; None keeps nothing."""

    def __init__(self, folder: str | None) -> None:
        folder = user_cache_dir("torchsep") if folder == "auto" else folder
        self.folder = Path(folder).expanduser() if folder else None

    def get(self, *key: object) -> Any:
        """What was stored under `key`, or None, also if it is damaged."""
        with suppress(Exception):
            return torch.load(self._path(key), weights_only=True)
        return None

    def put(self, value: object, *key: object) -> None:
        """Store `value`, unless the folder is full or read-only."""
        if self.folder is None:
            return
        path = self._path(key)
        partial = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError, RuntimeError):
            self.folder.mkdir(parents=True, exist_ok=True)
            torch.save(value, partial)
            partial.replace(path)

    def _path(self, key: object) -> Path:
        assert self.folder is not None
        return self.folder / f"{fingerprint([_REVISION, key])}.pt"


def fingerprint(value: object) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
