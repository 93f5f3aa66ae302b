"""Files that fsspec reaches, with as much of `Path` as the commands use."""

import atexit
import errno
import hashlib
import os
import re
import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any, cast
from urllib.parse import quote, unquote

from torchsep.errors import InputError, SettingError, TorchsepError

_URL = re.compile(r"(?s)((?:\w+::)*[A-Za-z][\w+.-]+://)(.*?)(::.*)?")
_WEB = re.compile(r"(?is)(https?://[^/?#]*/?)([^?#]*)(.*)")
_LOGIN = re.compile(r"""(://)[^/\s"]*@""")
_QUERY = re.compile(r"""(?i)(https?://[^\s"?]*)\?[^\s"]*[^\s"':;,]""")
#: What stores call a file's version, which changes when its content does.
_VERSIONS = (
    "ETag",
    "etag",
    "md5Hash",
    "CRC",
    "sha256",
    "blob_id",
    "Last-Modified",
    "mtime",
    "created",
)


class StoreError(InputError):
    """A store did not answer, or refused."""


def redacted(text: str) -> str:
    """`text` without the passwords and queries of any URLs in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub(r"\1", text)) if "://" in text else text


def is_url(value: object) -> bool:
    return isinstance(value, Url) or (isinstance(value, str) and bool(_URL.fullmatch(value)))


def as_path(value: "str | os.PathLike[str]") -> Path:
    """A local path, or a `Url` that passes for one."""
    if isinstance(value, str) and (match := _URL.fullmatch(value)):
        if match[1] == "file://":
            return Path(unquote(match[2].removeprefix("localhost")))
        if web := _WEB.fullmatch(value):
            return cast(Path, Url(web[1], PurePosixPath(unquote(web[2])), web[3], text=value))
        return cast(Path, Url(match[1], PurePosixPath(match[2]), match[3] or ""))
    return cast(Path, value) if isinstance(value, Url) else Path(value).expanduser()


class Url:
    """``head + path + tail``. As text it shows no secret, and as a file name it is a local copy.

    One that came from a listing knows its `info`, and asks the store for nothing more.
    """

    def __init__(
        self, head: str, path: PurePosixPath, tail: str = "", *, text: str = "", info: Any = None
    ) -> None:
        self.head, self.path, self.tail, self.info = head, path, tail, info
        self.web, inner = head.lower().startswith("http"), path.as_posix() if path.parts else ""
        self.text = text or head + (quote(inner) if self.web else inner) + tail
        self.name, self.stem, self.suffix, self.parts = (
            path.name,
            path.stem,
            path.suffix,
            (head, *path.parts),
        )
        self.listing: dict[str, Any] | None = None

    def __str__(self) -> str:
        return redacted(self.text)

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and self.text == other.text

    def __lt__(self, other: "Url") -> bool:
        return self.parts < other.parts

    def __hash__(self) -> int:
        return hash(self.text)

    def __truediv__(self, name: "str | Path") -> "Url":
        child = Url(self.head, self.path / name, self.tail)
        if self.listing is not None and child.path.parent == self.path:
            child.info = self.listing.get(child.name, {})
        return child

    def __fspath__(self) -> str:
        return os.fspath(_copies.of(self))

    @property
    def parent(self) -> "Url":
        return Url(self.head, self.path.parent, self.tail)

    def with_name(self, name: str) -> "Url":
        return self.parent / name

    def relative_to(self, other: "Url") -> Path:
        return Path(self.path.relative_to(other.path))

    def resolve(self) -> "Url":
        """An equal that remembers no listing."""
        return Url(self.head, self.path, self.tail, text=self.text)

    def exists(self) -> bool:
        return bool(self._info())

    def is_file(self) -> bool:
        return self._info().get("type") == "file"

    def is_dir(self) -> bool:
        return not self.web and self._info().get("type") == "directory"

    def stat(self) -> Any:
        """Its size, and its `version` if the store gives one."""
        if not (info := self._info()):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self))
        version = next(
            (f"{info.get('size')} {info[key]}" for key in _VERSIONS if info.get(key)), None
        )
        return SimpleNamespace(st_size=info.get("size") or 0, version=version)

    def iterdir(self) -> Iterator["Url"]:
        if self.listing is None:
            with self.store() as (store, path):
                every = store.ls(path, detail=True)
            own = (info for info in every if info["name"].strip("/") != path.strip("/"))
            self.listing = {PurePosixPath(info["name"]).name: info for info in own}
        return (self / name for name in self.listing if name not in ("", ".."))

    def matches(self) -> list["Url"]:
        """Those that it matches, if it has the wildcards of a glob and names no file; or itself."""
        if self.web or not re.search(r"[*?[]", str(self.path)) or self.exists():
            return [self]
        with self.store() as (store, path):
            found = store.glob(path, detail=True)
        if not found:
            raise InputError(f"{self}: nothing matches; check the pattern")
        above = len(PurePosixPath(path).parts) - len(self.path.parts)
        paths = (PurePosixPath(*PurePosixPath(name).parts[above:]) for name in found)
        every = (
            Url(self.head, p, self.tail, info=i) for p, i in zip(paths, found.values(), strict=True)
        )
        return [own for own in every if not own.name.startswith(".")]

    def open(self, mode: str = "r", **options: Any) -> Any:
        """For reading. The copy stays until it is released; see `hold`."""
        return Path(self).open(mode, **options)

    def read_bytes(self) -> bytes:
        with self.store() as (store, path):
            return bytes(store.cat_file(path))

    def write_bytes(self, data: bytes) -> None:
        with self.store() as (store, path):
            store.pipe_file(path, data)

    def upload(self, file: Path) -> None:
        with self.store() as (store, path):
            store.put_file(os.fspath(file), path)

    def download(self, file: Path) -> None:
        with self.store() as (store, path):
            store.get_file(path, os.fspath(file))

    def unlink(self, missing_ok: bool = True) -> None:
        try:
            with self.store() as (store, path):
                store.rm_file(path)
        except FileNotFoundError:
            if not missing_ok:
                raise

    @contextmanager
    def store(self) -> Iterator[tuple[Any, str]]:
        """Its file system and its path there. Whatever the store's client raises becomes a line."""
        try:
            store = _file_system(self.head + self.tail if self.tail[:2] == "::" else self._origin())
            inner = self.text.removesuffix(self.tail) if self.tail[:2] == "::" else self.text
            yield store, store._strip_protocol(inner.rpartition("::")[2])
        except TorchsepError:
            raise
        except Exception as error:
            raise _explained(self, error) from None

    def _origin(self) -> str:
        return self.head + ("" if self.web else "".join(self.path.parts[:1]))

    def _info(self) -> dict[str, Any]:
        if self.info is not None:
            return dict(self.info)
        try:
            with self.store() as (store, path):
                return dict(store.info(path))
        except FileNotFoundError:
            return {}


@lru_cache(maxsize=32)
def _file_system(url: str) -> Any:
    from fsspec.core import url_to_fs

    try:
        return url_to_fs(url, use_listings_cache=False)[0]
    except ImportError as error:
        raise SettingError(f"{redacted(url)} needs a driver: {error}") from None
    except ValueError as error:
        raise SettingError(f"{redacted(url)}: {error}; check the address") from None


def _explained(url: Url, error: BaseException) -> Exception:
    # fsspec takes any failure on the web for a missing file.
    if isinstance(error, FileNotFoundError) and url.web and error.__cause__:
        error = error if getattr(error.__cause__, "status", 0) == 404 else error.__cause__
    if isinstance(error, FileNotFoundError | KeyError):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(url))
    cause = redacted(" ".join(str(error).split())) or type(error).__name__
    return StoreError(f"{url}: {cause}; check the address and your login, and run it again")


class _Copies:
    """This process's downloads, each in a temporary folder of its own."""

    def __init__(self) -> None:
        self.files: dict[Url, Path] = {}
        self.users, self.lock = Counter[Url](), threading.Lock()
        atexit.register(self.clear)

    def of(self, url: Url) -> Path:
        if url not in self.files:
            file = Path(tempfile.mkdtemp(prefix="torchsep-"), f"input{url.suffix[:16]}")
            try:
                url.download(file)
                self.files.setdefault(url, file)
            finally:
                if self.files.get(url) != file:
                    shutil.rmtree(file.parent)
        return self.files[url]

    def clear(self) -> None:
        for url in [*self.files]:
            self.drop(url)

    def drop(self, url: Url) -> None:
        self.users.pop(url, None)
        if file := self.files.pop(url, None):
            shutil.rmtree(file.parent, ignore_errors=True)


_copies = _Copies()


def hold(paths: Iterable[object], change: int = 1) -> None:
    """Keep the local copies of any URLs among `paths`. A `change` of −1 lets them go."""
    with _copies.lock:
        for url in (own for own in paths if isinstance(own, Url)):
            _copies.users[url] += change
            if _copies.users[url] <= 0:
                _copies.drop(url)


def cached(path: Path) -> Path:
    """`path`, or for a URL a copy in the user's cache, which is renewed when that changes."""
    if not isinstance(url := cast(object, path), Url):
        return path
    from platformdirs import user_cache_path

    if not url.exists():
        raise InputError(f"{url}: no such file or folder")
    key = hashlib.sha256(str(url).encode()).hexdigest()[:16]
    return _synced(url, user_cache_path("torchsep") / "urls" / key / (url.name or "root"))


def _synced(url: Url, copy: Path) -> Path:
    if url.is_dir():
        copy.mkdir(parents=True, exist_ok=True)
        names = {_synced(own, copy / own.name).name for own in url.iterdir() if own.name[0] != "."}
        for gone in (own for own in copy.iterdir() if own.name[0] != "." and own.name not in names):
            shutil.rmtree(gone) if gone.is_dir() else gone.unlink()
        return copy
    note, version = copy.with_name(f".{copy.name}.version"), url.stat().version
    if not (version and copy.exists() and note.exists() and note.read_text() == version):
        copy.parent.mkdir(parents=True, exist_ok=True)
        url.download(partial := copy.with_name(f".{copy.name}.{os.getpid()}"))
        partial.replace(copy)
        note.write_text(version or "")
    return copy
