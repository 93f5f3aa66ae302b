"""Where a result's files wait until all are written, and how they then get into place."""

import json
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from torchsep.batch.links import first_link, stays_inside
from torchsep.errors import InputError
from torchsep.urls import Url


class Staging(ABC):
    """For the result whose record is the file `record`. `guard` refuses a file that must stay."""

    #: Where the files are written, and where their record lies while they are on their way.
    files: Path
    pending: Path

    def __init__(self, record: Path, guard: Callable[[Path], None]) -> None:
        self.record, self.folder, self.guard = record, record.parent, guard
        self.partial = self.folder / f".{record.name.lstrip('.')}.partial"

    def staged(self) -> dict[str, Path]:
        every = sorted(self.files.rglob("*"))
        return {path.relative_to(self.files).as_posix(): path for path in every if path.is_file()}

    def target(self, name: str, folder: Path) -> Path:
        if not stays_inside(folder, name):
            raise InputError(
                f"{self.folder / name} leads out of {self.folder}; remove the link there"
            )
        return folder / name

    @abstractmethod
    def recover(self) -> None:
        """Complete or clear what a run that died has left."""

    @abstractmethod
    def opened(self) -> Any:
        """A context within which `files` may be written and committed."""

    @abstractmethod
    def commit(self, record: str, stale: Sequence[str], *, shared: bool) -> None:
        """Put the files in place, remove the `stale` ones, and write the `record` last.

        A result is `shared` if several runs may write the same one at once.
        """


class OnDisk(Staging):
    """A hidden folder. The record is written there last, and then all are moved, it last again.

    A run that dies before the record exists leaves only staging, which the next run clears. One
    that dies later leaves a move that the next run completes.
    """

    def __init__(self, record: Path, guard: Callable[[Path], None]) -> None:
        super().__init__(record, guard)
        self.files, self.pending = self.partial / "files", self.partial / record.name

    def recover(self) -> None:
        if self.partial.is_dir() and not first_link(self.partial):
            with self._locked():
                if self.pending.exists():
                    with suppress(FileNotFoundError):  # where there are no locks, another just has
                        self._publish()
                elif self.record.exists() and not self.staged():  # it died just after it published
                    shutil.rmtree(self.partial, ignore_errors=True)

    @contextmanager
    def opened(self) -> Iterator[None]:
        self.folder.mkdir(parents=True, exist_ok=True)
        with self._locked():
            if self.partial.is_symlink():
                self.partial.unlink()
            shutil.rmtree(self.partial, ignore_errors=True)
            try:
                self.partial.mkdir()
                yield
            except BaseException:
                if not self.pending.exists():
                    shutil.rmtree(self.partial, ignore_errors=True)
                if not self.record.name.startswith("."):  # the folder is this result's alone
                    with suppress(OSError):
                        self.folder.rmdir()
                raise

    def commit(self, record: str, stale: Sequence[str], *, shared: bool) -> None:
        for path in self.staged().values():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        (self.partial / "stale").write_text(json.dumps(stale))
        write_atomically(self.pending, record)
        self._publish()

    def _publish(self) -> None:
        """It is safe to repeat after an interruption."""
        try:
            stale = [*json.loads((self.partial / "stale").read_bytes())]
        except (ValueError, TypeError):
            stale = []
        moves = {path: self.target(name, self.folder) for name, path in self.staged().items()}
        doomed = [self.folder / name for name in stale if stays_inside(self.folder, name)]
        for target in [*doomed, *moves.values()]:
            self.guard(target)
        for target in doomed:
            target.unlink(missing_ok=True)
        for path, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        self.pending.replace(self.record)
        shutil.rmtree(self.partial)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Wait for any other process that writes to the folder. A lock dies with its holder."""
        if os.name != "posix":
            yield
            return
        import fcntl

        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)


class InStore(Staging):
    """A temporary folder. A store has no rename and no lock, so the record is uploaded twice.

    The first, under a hidden name, tells the next run whose the files are if this one dies.
    """

    folder: Any

    def __init__(self, record: Path, guard: Callable[[Path], None]) -> None:
        super().__init__(record, guard)
        self.pending = self.partial

    def recover(self) -> None:
        """Files that were on their way are lost with the run, and are made again."""

    @contextmanager
    def opened(self) -> Iterator[None]:
        with tempfile.TemporaryDirectory(prefix="torchsep-") as scratch:
            self.files = Path(scratch)
            yield

    def commit(self, record: str, stale: Sequence[str], *, shared: bool) -> None:
        write_atomically(self.pending, record)
        for name in (own for own in stale if not (shared and own == self.record.name)):
            (self.folder / name).unlink(missing_ok=True)
        for name, path in self.staged().items():
            (self.folder / name).upload(path)
        write_atomically(self.record, record)
        self.pending.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    data = text.encode(errors="backslashreplace")
    if isinstance(path, Url):
        path.write_bytes(data)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
