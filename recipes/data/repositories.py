"""Read files at a pinned commit. Git downloads only those, and each is checked by its hash."""

import hashlib
import subprocess
from collections.abc import Iterable
from pathlib import Path


class Repository:
    """`name` is ``owner/repository`` at `source`: a host, or a folder of clones.

    What is downloaded stays in `cache`, so an interrupted run goes on.
    """

    def __init__(self, name: str, commit: str, source: str, cache: Path) -> None:
        self.name, self.remote = name, "://" in source
        if self.remote:
            self.folder = cache / name
            self.folder.mkdir(parents=True, exist_ok=True)
            self._git("init", "--bare")
            self._git("config", "remote.origin.url", f"{source}/{name}")
            if not (done := self.folder / f"has-{commit}").exists():
                self._git("fetch", "--depth=1", "--filter=blob:none", "origin", commit)
                done.touch()
        else:
            places = name, name.partition("/")[2], name.replace("/", "+") + "/repo"
            found = [Path(source, own) for own in places if Path(source, own).is_dir()]
            if not found:
                raise OSError(f"{Path(source, name)}: no such clone")
            self.folder = found[0]
        entries = self._git("ls-tree", "-rz", commit).decode().split("\0")[:-1]
        #: The hash of each file, by its path.
        self.files = {own.partition("\t")[2]: own.split()[2] for own in entries}

    def prefetch(self, paths: Iterable[str]) -> None:
        """In one request, where each `read` would make its own."""
        if self.remote and (hashes := "".join(f"{self.files[own]}\n" for own in paths)):
            options = "--no-tags", "--filter=blob:none", "--stdin"
            self._git(
                "-c", "fetch.negotiationAlgorithm=noop", "fetch", "origin", *options, text=hashes
            )

    def read(self, path: str) -> bytes:
        data = self._git("cat-file", "blob", self.files[path])
        if hashlib.sha1(b"blob %d\0" % len(data) + data).hexdigest() != self.files[path]:
            raise OSError(f"{self.name}: {path} does not match its hash; delete {self.folder}")
        return data

    def _git(self, *words: str, text: str = "") -> bytes:
        done = subprocess.run(
            ["git", "-C", self.folder, *words], input=text.encode(), capture_output=True
        )
        if done.returncode:
            raise OSError(f"{self.name}: {done.stderr.decode(errors='replace').strip()}")
        return done.stdout
