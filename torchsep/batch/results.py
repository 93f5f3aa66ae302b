"""Store results so that nothing is lost, half-written or taken for finished when it is not."""

import errno
import fnmatch
import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from torchsep import __version__
from torchsep.batch import upgrades
from torchsep.batch.inputs import FileId, Input, file_ids
from torchsep.batch.links import check_inside, stays_inside
from torchsep.batch.staging import InStore, OnDisk
from torchsep.errors import InputError
from torchsep.urls import StoreError, is_url, redacted

MANIFEST = "manifest.json"
FORMAT_VERSION = 1

#: Settings that change how a result is computed, or shown, and not what it is.
INCIDENTAL = frozenset(
    {"cache", "device", "executor", "kernels", "overwrite", "trainer", "workers"}
    | {"plot", "report", "save_components"}
    | {"dry_run", "files", "log", "logger", "metric", "ratings", "shard"}
)
_PACKAGES = ("torch", "numpy", "numba", "soundfile", "av")


def read_record(path: Path) -> dict[str, Any] | None:
    """The record at `path`, or None if there is none that torchsep wrote."""
    try:
        record = json.loads(path.read_bytes())
        valid = record["format"] == "torchsep-manifest" and isinstance(record["files"], dict)
        newer = record["format_version"] > FORMAT_VERSION
    except StoreError:
        raise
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
        self.folder, self.record_path, self.given = folder, folder / record, settings.get("given")
        self.settings = _public(settings)
        self.staging = (InStore if is_url(folder) else OnDisk)(self.record_path, self._guard)
        earlier = any(map(is_url, inputs)) and read_record(self.record_path)
        known = {
            e["version"]: e["sha256"] for e in (earlier or {}).get("inputs", ()) if "version" in e
        }
        if settings.get("dry_run") and not self.record_path.exists():  # no digest is compared
            inputs = [own for own in inputs if isinstance(own, Input) or not own.is_file()]
        every = [own if isinstance(own, Input) else Input.of(own, known) for own in inputs]
        self.inputs = [own.described() for own in every]
        self.unread = [own for own, given in zip(every, inputs, strict=True) if own is not given]
        #: Whether `finished` kept what an earlier release made with other defaults or models.
        self.inherited = False
        self.extras, self.looked = extras, False
        self.protected = file_ids(own.path for own in every), frozenset[FileId]()

    @property
    def identity(self) -> object:
        """Equal for two results that come from the same content and settings."""
        return _identity(self.settings, self.inputs)

    def check_free(self, *names: str) -> None:
        """Refuse now, and not after long work, if a file in the way would stop `writing`."""
        there = [name for name in names if (self.folder / name).exists()]
        if there and not self.settings["overwrite"] and (others := {*there} - {*self._ours()}):
            raise self._refusal(self.folder / min(others), "is already there")

    def latest(self) -> dict[str, Any]:
        """The record of the files that are on their way here, or else of those that are here."""
        return read_record(self.staging.pending) or read_record(self.record_path) or {}

    def finished(self, *, mend: bool = True) -> dict[str, Any] | None:
        """The record, if this very result is already there whole and may be kept.

        With `mend`, what a run that died has left is first completed or cleared.

        Raises:
            InputError: Another result is there, and ``overwrite`` is off.
        """
        if mend:
            self.staging.recover()
        record, self.looked = read_record(self.record_path), True
        if record is None or self.settings["overwrite"]:
            return None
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
        record = self.latest() if guarded else None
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
        self.protected = self.protected[0], protected
        try:
            with self.staging.opened():
                self._check_rivals()
                yield record
                self._commit(record)
        except OSError as error:
            remedy = "shorten the name" if error.errno == errno.ENAMETOOLONG else "free space"
            raise InputError(
                f"cannot write to {self.folder}: {error.strerror}; {remedy} or use another -o"
            ) from None

    def path(self, name: str) -> Path:
        """Where to write the file that will become ``folder / name``."""
        path = self.staging.target(name, self.staging.files)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _commit(self, record: dict[str, Any]) -> None:
        """Check that nothing would be lost, and then put the files in place."""
        for own in self.unread:
            own.check_unchanged()
        self._check_rivals()  # again, for a file system that has no locks
        staged = self.staging.staged()
        names = [*staged, self.record_path.name]
        targets = {name: self.staging.target(name, self.folder) for name in names}
        there = {name: target for name, target in targets.items() if target.exists()}
        ours = self._ours()  # after looking, since a rival's record comes before its files
        for name, target in (there | {name: self.folder / name for name in ours}).items():
            self._guard(target)
            if target.is_dir():
                raise InputError(f"{target} is a folder; move it or use another -o")
            if name not in ours and not self.settings["overwrite"]:
                raise self._refusal(target, "is already there")
        record["files"] = {name: path.stat().st_size for name, path in staged.items()}
        stale = [name for name in reversed(ours) if name not in staged]
        self.staging.commit(to_json(record), stale, shared=not self.looked)

    def _guard(self, target: Path) -> None:
        if any(file_ids([target]) & ids for ids in self.protected):
            raise InputError(f"{target} is an input and is never replaced; use another -o")

    def _ours(self) -> list[str]:
        """The files here that torchsep wrote for this result, and last of all their record.

        In a store, sizes say nothing of files that are on their way or that several runs write.
        """
        stored = is_url(self.folder)
        coming = read_record(self.staging.pending) if stored else None
        old, names = read_record(self.record_path), [*(coming or {}).get("files", ())]
        if old:
            names += old["files"] if stored and not self.looked else self._intact(old)
        safe = [name for name in dict.fromkeys(names) if stays_inside(self.folder, name)]
        return safe + [self.record_path.name] * bool(old)

    def _intact(self, record: Mapping[str, Any]) -> list[str]:
        """The recorded files that are still in the folder at the size they were written."""
        found = []
        for name, size in record["files"].items():
            with suppress(OSError):
                if stays_inside(self.folder, name) and (self.folder / name).stat().st_size == size:
                    found.append(name)
        return found

    def _refusal(self, path: Path, reason: str) -> InputError:
        return InputError(f"{path} {reason}; use another -o, or overwrite=true to replace it")


def to_json(value: object) -> str:
    """Strict JSON: null for NaN, and a number too large to hold for infinity."""
    text = json.dumps(value, indent=2)
    strict = {"NaN": "null", "Infinity": "1e999"}
    return re.sub(r"(?m)(NaN|Infinity)(?=,?$)", lambda match: strict[match[1]], text) + "\n"


def essentials(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that decide what a result is."""
    return {key: value for key, value in _public(settings).items() if key not in INCIDENTAL}


def _public(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a record holds them."""
    own = {key: value for key, value in settings.items() if key not in ("given", "template")}
    return dict(json.loads(redacted(json.dumps(own))))


def _identity(settings: Mapping[str, Any], inputs: list[dict[str, Any]]) -> object:
    essential = {key: value for key, value in settings.items() if key not in INCIDENTAL}
    return essential, [entry["sha256"] for entry in inputs]


@cache
def _versions() -> dict[str, str]:
    return {"torchsep": __version__} | {name: metadata.version(name) for name in _PACKAGES}
