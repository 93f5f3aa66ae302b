"""The files that a result is made from, known by their content."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG
from typing import Any

from torchsep import config
from torchsep.errors import InputError

FileId = tuple[int, int]


@dataclass(frozen=True)
class Input:
    """A file, its SHA-256, and the `stamp` that it had before that was taken."""

    path: Path
    sha256: str
    stamp: tuple[int, ...]

    @classmethod
    def of(cls, path: Path) -> "Input":
        try:
            stamp = _stamp(path)
            if not S_ISREG(path.stat().st_mode) and not path.is_dir():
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
        return {"path": str(self.path), "sha256": self.sha256}


def file_ids(paths: Iterable[Path]) -> frozenset[FileId]:
    """What identifies each existing file, under whichever name or link it is reached."""
    stats = (path.stat() for path in paths if path.exists())
    return frozenset((stat.st_dev, stat.st_ino) for stat in stats)


def _stamp(path: Path) -> tuple[int, ...]:
    stat = path.stat()
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
