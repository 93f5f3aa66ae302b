"""Put results on disk so that nothing is lost, half-written or taken for finished when it is not.

Files are written in a hidden staging folder. A record of them is written there last, and then all
are moved into place, the record last again. A run that dies before the record exists leaves only
staging, which the next run clears; one that dies later leaves a move that the next run completes.
"""

import errno
import fnmatch
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from torchsep import __version__
from torchsep.batch import upgrades
from torchsep.batch.inputs import FileId, Input, file_ids
from torchsep.batch.links import check_inside, first_link, stays_inside
from torchsep.errors import InputError

MANIFEST = "manifest.json"
FORMAT_VERSION = 1

#: Settings that change how a result is computed, or shown, and not what it is.
INCIDENTAL = frozenset(
    {"cache", "device", "executor", "kernels", "overwrite", "trainer", "workers"}
    | {"plot", "report", "save_components"}
)
_PACKAGES = ("torch", "numpy", "numba", "soundfile", "av")


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, or None if there is none that torchsep wrote."""
    try:
        record = json.loads(path.read_bytes())
        valid = record["format"] == "torchsep-manifest" and isinstance(record["files"], dict)
        newer = record["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if valid and newer:
        raise InputError(f"{path} was written by a newer torchsep; upgrade, or use another -o")
    return record if valid else None


def is_result(folder: Path) -> bool:
    """Whether `folder` holds stems that torchsep separated."""
    return "stems" in (read_record(folder / MANIFEST) or {})


class Result:
    """The files that one job makes in `folder`, and the record of how they were made.

    Args:
        folder: Where the files go.
        settings: The resolved settings. ``overwrite`` lets other results be replaced, and ``given``
            says which of them the user chose; see `config.for_command`.
        inputs: The files the result is made from. An `Input` is one that has been read already.
        record: The record's name in `folder`.
        extras: Optional files that are asked for, as patterns. Without them it is not finished.
        root: The output folder that the user named, if `folder` lies below it.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, Any],
        inputs: Collection[Path | Input] = (),
        *,
        record: str = MANIFEST,
        extras: Collection[str] = (),
        root: Path | None = None,
    ) -> None:
        check_inside(root or folder, folder)
        self.folder, self.record_path, self.settings = folder, folder / record, dict(settings)
        self.staging = folder / f".{record.lstrip('.')}.partial"
        every = [own if isinstance(own, Input) else Input.of(own) for own in inputs]
        self.inputs = [own.described() for own in every]
        self.unread = [own for own, given in zip(every, inputs, strict=True) if own is not given]
        self.given = self.settings.pop("given", None)
        self.settings.pop("template", None)
        #: Whether `finished` kept what an earlier release made with other defaults or models.
        self.inherited = False
        self.extras, self.looked = extras, False
        self.input_ids = file_ids(own.path for own in every)

    @property
    def identity(self) -> object:
        """Equal for two results that come from the same content and settings."""
        return _identity(self.settings, self.inputs)

    def check_free(self, *names: str) -> None:
        """Refuse now, and not after long work, if a file in the way would stop `writing`."""
        ours = self._intact(read_record(self.record_path) or {"files": {}})
        for name in names:
            if (
                (self.folder / name).exists()
                and name not in ours
                and not self.settings["overwrite"]
            ):
                raise self._refusal(self.folder / name, "is already there")

    def finished(self) -> dict[str, Any] | None:
        """The record, if this very result is already there whole and may be kept.

        Raises:
            InputError: Another result is there, and ``overwrite`` is off.
        """
        if (self.staging / self.record_path.name).exists() and not first_link(self.staging):
            with self._locked(), suppress(FileNotFoundError):  # unless another process just has
                self._publish()
        record, self.looked = read_record(self.record_path), True
        if record is None or self.settings["overwrite"]:
            return None
        if self.staging.is_dir() and not first_link(self.staging):
            with self._locked():  # a process may have died just after it published
                if not (self._staged() or (self.staging / self.record_path.name).exists()):
                    shutil.rmtree(self.staging, ignore_errors=True)
        intact = self._intact(record)
        whole = len(intact) == len(record["files"])
        complete = whole and all(fnmatch.filter(intact, pattern) for pattern in self.extras)
        if _identity(record["settings"], record["inputs"]) == self.identity:
            return record if complete else None
        if not self._inherits(record):
            raise self._refusal(self.record_path, "records another input or other settings")
        if not complete:
            raise self._refusal(self.record_path, "is an earlier torchsep's, and lacks some files")
        self.inherited = True
        return record

    def _inherits(self, record: Mapping[str, Any]) -> bool:
        return (
            self.given is not None
            and upgrades.is_earlier(record)
            and upgrades.same_inputs(record["inputs"], self.inputs)
            and upgrades.agrees(record, self.settings, self.given, INCIDENTAL)
        )

    def _check_rivals(self) -> None:
        """Refuse if another run has put its result here since `finished` looked."""
        guarded = self.looked and not self.settings["overwrite"]
        record = read_record(self.record_path) if guarded else None
        if record and _identity(record["settings"], record["inputs"]) != self.identity:
            raise self._refusal(self.record_path, "records another input or other settings")

    @contextmanager
    def writing(self, protected: frozenset[FileId] = frozenset()) -> Iterator[dict[str, Any]]:
        """Within the block write to `path`, and add to the record that it yields.

        Neither the inputs nor the `protected` files are ever replaced.
        """
        record = {
            "format": "torchsep-manifest",
            "format_version": FORMAT_VERSION,
            "inputs": self.inputs,
            "settings": self.settings,
            "given": self.given or {},
            "seed": self.settings["seed"],
            "versions": _versions(),
        }
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with self._locked():
                self._check_rivals()
                if self.staging.is_symlink():
                    self.staging.unlink()
                shutil.rmtree(self.staging, ignore_errors=True)
                try:
                    self.staging.mkdir()
                    yield record
                    self._seal(record, protected)
                except BaseException:
                    shutil.rmtree(self.staging, ignore_errors=True)
                    if self.record_path.name == MANIFEST:  # the folder is this result's alone
                        with suppress(OSError):
                            self.folder.rmdir()
                    raise
                self._publish()
        except OSError as error:
            remedy = "shorten the name" if error.errno == errno.ENAMETOOLONG else "free space"
            raise InputError(
                f"cannot write to {self.folder}: {error.strerror}; {remedy} or use another -o"
            ) from None

    def path(self, name: str) -> Path:
        """Where to write the file that will become ``folder / name``."""
        path = self._target(name, self.staging / "files")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _seal(self, record: dict[str, Any], protected: frozenset[FileId]) -> None:
        """Check that nothing would be lost, then write the record that commits the result."""
        for own in self.unread:
            own.check_unchanged()
        self._check_rivals()  # again, for a file system that has no locks
        staged = self._staged()
        old = read_record(self.record_path)
        ours = [*self._intact(old), self.record_path.name] if old else []
        for name in [*staged, *ours, self.record_path.name]:
            target = self._target(name, self.folder)
            if any(file_ids([target]) & ids for ids in (protected, self.input_ids)):
                raise InputError(f"{target} is an input and is never replaced; use another -o")
            if target.is_dir():
                raise InputError(f"{target} is a folder; move it or use another -o")
            if target.exists() and name not in ours and not self.settings["overwrite"]:
                raise self._refusal(target, "is already there")
        for path in staged.values():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        record["files"] = {name: path.stat().st_size for name, path in staged.items()}
        stale = [name for name in ours if name not in staged]
        (self.staging / "stale").write_text(json.dumps(stale))
        write_atomically(self.staging / self.record_path.name, to_json(record))

    def _publish(self) -> None:
        """Move a sealed result into place. It is safe to repeat after an interruption."""
        try:
            stale = [*reversed(json.loads((self.staging / "stale").read_bytes()))]
        except (ValueError, TypeError):
            stale = []
        moves = {path: self._target(name, self.folder) for name, path in self._staged().items()}
        doomed = [self.folder / name for name in stale if stays_inside(self.folder, name)]
        for target in [*doomed, *moves.values()]:
            if file_ids([target]) & self.input_ids:
                raise InputError(f"{target} is an input and is never replaced; use another -o")
        for target in doomed:
            target.unlink(missing_ok=True)
        for path, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
        (self.staging / self.record_path.name).replace(self.record_path)
        shutil.rmtree(self.staging)

    def _target(self, name: str, folder: Path) -> Path:
        if not stays_inside(folder, name):
            raise InputError(
                f"{self.folder / name} leads out of {self.folder}; remove the link there"
            )
        return folder / name

    def _staged(self) -> dict[str, Path]:
        root = self.staging / "files"
        return {p.relative_to(root).as_posix(): p for p in sorted(root.rglob("*")) if p.is_file()}

    def _intact(self, record: Mapping[str, Any]) -> list[str]:
        """The recorded files that are still in the folder at the size they were written."""
        return [
            name
            for name, size in record["files"].items()
            if stays_inside(self.folder, name)
            and (path := self.folder / name).is_file()
            and path.stat().st_size == size
        ]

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

    def _refusal(self, path: Path, reason: str) -> InputError:
        return InputError(f"{path} {reason}; use another -o, or overwrite=true to replace it")


def to_json(value: object) -> str:
    """Strict JSON: null for NaN, and a number too large to hold for infinity."""
    text = json.dumps(value, indent=2)
    strict = {"NaN": "null", "Infinity": "1e999"}
    return re.sub(r"(?m)(NaN|Infinity)(?=,?$)", lambda match: strict[match[1]], text) + "\n"


def write_atomically(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        partial.unlink(missing_ok=True)
        with partial.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _identity(settings: Mapping[str, Any], inputs: list[dict[str, Any]]) -> object:
    essential = {key: value for key, value in settings.items() if key not in INCIDENTAL}
    return json.loads(json.dumps(essential)), [entry["sha256"] for entry in inputs]


@cache
def _versions() -> dict[str, str]:
    return {"torchsep": __version__} | {name: metadata.version(name) for name in _PACKAGES}
