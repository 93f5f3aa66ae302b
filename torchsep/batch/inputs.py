"""The files that a result is made from, known by their content."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG
from typing import Any

from torchsep import config
from torchsep.errors import InputError
from torchsep.urls import Url, is_url

FileId = tuple[int, int] | Path


@dataclass(frozen=True)
class Input:
    """A file, its SHA-256, and the `stamp` that it had before that was taken.

    That of a URL is its version, if the store gives one.
    """

    path: Path
    sha256: str
    stamp: tuple[Any, ...]

    @classmethod
    def of(cls, path: Path, known: Mapping[str, str] | None = None) -> "Input":
        """A URL is not downloaded if the digest of its version is `known`."""
        try:
            stamp = _stamp(path)
            if digest := (known or {}).get(stamp[0]):
                return cls(path, digest, stamp)
            if not is_url(path) and not S_ISREG(path.stat().st_mode) and not path.is_dir():
                raise InputError(
                    f"{path} is a pipe or a device, which can be read only once; "
                    "save it to a file first"
                )
            with path.open("rb") as file:
                return cls(path, hashlib.file_digest(file, "sha256").hexdigest(), stamp)
        except OSError as error:
            message = f"{path}: {error.strerror}; check the path and its permissions"
            raise InputError(message) from None

    def check_unchanged(self) -> None:
        """Refuse a file that was written to since, as it may have been read half old, half new."""
        if is_url(self.path):  # it was downloaded once, and read from that copy
            return
        with suppress(OSError, InputError):
            stamp = _stamp(self.path)
            # A new link or permission moves only the last time, as does a copy that keeps times.
            if stamp == self.stamp or (
                stamp[:-1] == self.stamp[:-1] and self.of(self.path).sha256 == self.sha256
            ):
                return
        raise InputError(f"{self.path} changed while it was in use; run the command again")

    def described(self) -> dict[str, Any]:
        """For a record. A shipped model goes by its name, which is the same in every install."""
        if self.path.parent == config.bundled("checkpoints"):
            return {"path": self.path.stem, "shipped": True, "sha256": self.sha256}
        version = {"version": self.stamp[0]} if is_url(self.path) and self.stamp[0] else {}
        return {"path": str(self.path), "sha256": self.sha256, **version}


def file_ids(paths: Iterable[Path]) -> frozenset[FileId]:
    """What identifies each existing file, under whichever name or link it is reached."""
    found: set[FileId] = set()
    for path in paths:
        with suppress(OSError, ValueError):
            found.add(path if is_url(path) else ((stat := path.stat()).st_dev, stat.st_ino))
    return frozenset(found)


def _stamp(path: Path) -> tuple[Any, ...]:
    if isinstance(path, Url):
        return (path.stat().version,)
    stat = path.stat()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
