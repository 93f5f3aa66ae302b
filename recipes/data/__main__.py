"""Download the recordings from their pinned commits, cut them, and build the sets.

python -m recipes.data DATA SETS CLONES [NAME...] [--source FOLDER]
"""

import argparse
import csv
import re
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import cache, partial
from pathlib import Path

import soundfile

from recipes.data.cutting import RATE, Row, cut
from recipes.data.repositories import Repository
from recipes.data.sets import MAKERS

_HERE = Path(__file__).parent
_BJA = Path("/usr/share/hydrogen/data/drumkits")
#: The file of that kit for each stroke, and the samples before it.
_KIT = {"kick": ("BD_08", 8), "snare": ("SN_08", 16), "cymbal": ("RD_06", 17)}

Opener = Callable[[str, str], Repository]


def _table(name: str) -> list[Row]:
    return list(csv.DictReader((_HERE / f"{name}.csv").read_text("utf-8").splitlines()))


def terms(name: str) -> list[str]:
    """Who made it, and on what terms, as the manual's tables say."""
    lines = (_HERE.parents[1] / "docs" / "data.md").read_text("utf-8").splitlines()
    rows = (line.strip("| ").split(" | ") for line in lines if line.count(" | ") == 3)
    return [
        f"{own[2]}. Terms: {own[3]}"
        for own in rows
        if re.search(rf"`{name}/|/{name}\b[,\]]", own[0])
    ]


def _made(path: Path, write: Callable[[Path], object]) -> None:
    """So that a file that is there is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    write(unfinished := path.with_name(f".{path.name}"))
    unfinished.rename(path)


def recordings(files: dict[str, list[Row]], data: Path, opened: Opener) -> None:
    missing = {dest: rows for dest, rows in files.items() if not (data / dest).exists()}
    paths = defaultdict(set)
    for row in (row for rows in missing.values() for row in rows):
        paths[row["repo"], row["commit"]].add(row["path"])
    for source, own in paths.items():
        opened(*source).prefetch(own)
    for dest, rows in missing.items():
        blobs = [opened(row["repo"], row["commit"]).read(row["path"]) for row in rows]
        _made(data / dest, partial(cut, rows=rows, blobs=blobs))
    if keys := {
        Path(dest): rows[0]["midi"] for dest, rows in sorted(files.items()) if rows[0].get("midi")
    }:
        lines = (
            f"{p.parent.name}/{p.name},{p.parent.name},{p.name.split('-')[0]},{key}\n"
            for p, key in keys.items()
        )
        (data / min(keys).parts[0] / "index.csv").write_text(
            "file,instrument,collection,midi\n" + "".join(lines)
        )


def clone(row: Row, clones: Path, opened: Opener) -> None:
    source, folder = opened(row["repo"], row["commit"]), clones / row["repo"].partition("/")[2]
    wanted = (
        path for path in source.files if any(fnmatchcase(path, own) for own in row["paths"].split())
    )
    source.prefetch(missing := [path for path in wanted if not (folder / path).exists()])
    for path in missing:
        _made(folder / path, partial(Path.write_bytes, data=source.read(path)))


def kit(data: Path) -> None:
    for name, (file, start) in _KIT.items():
        if not (found := next(_BJA.glob(f"*BJA*/{file}.aiff"), None)):
            raise OSError("it needs Debian's hydrogen-drumkits")
        audio = soundfile.read(found, 3 * RATE, start, always_2d=True)[0].mean(1)
        _made(
            data / "kit" / f"{name}.flac",
            partial(soundfile.write, data=0.9 * audio / abs(audio).max(), samplerate=RATE),
        )


def main(words: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "sets", "clones"):
        parser.add_argument(name, type=Path)
    parser.add_argument("names", nargs="*", help="folders of DATA or of CLONES; by default, all")
    parser.add_argument("--source", default="https://github.com", help="or a folder of clones")
    given = parser.parse_args(words)
    opened = cache(partial(Repository, source=given.source, cache=given.clones / ".downloads"))

    folders: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in (*_table("recordings"), *_table("songs")):
        folders[row["dest"].partition("/")[0]][row["dest"]].append(row)
    jobs = {name: partial(recordings, files, given.data, opened) for name, files in folders.items()}
    jobs |= {
        row["repo"].partition("/")[2]: partial(clone, row, given.clones, opened)
        for row in _table("clones")
    }
    jobs["kit"] = partial(kit, given.data)
    if unknown := set(given.names) - set(jobs):
        parser.error(f"{min(unknown)} is none of {', '.join(sorted(jobs))}")

    given.data.mkdir(parents=True, exist_ok=True)
    if not (given.data / "mixtures.csv").exists():
        shutil.copyfile(_HERE / "mixtures.csv", given.data / "mixtures.csv")
    whole = set()
    for name in given.names or jobs:
        print(f"{name}: {'; '.join(terms(name))}", flush=True)
        try:
            jobs[name]()
            whole.add(name)
        except OSError as error:
            print(f"error: {name}: {error}", file=sys.stderr)
    for make, needs in MAKERS.items():
        if needs <= whole and not (done := given.sets / f".{make.__name__}").exists():
            print(f"Mixing {make.__name__}", flush=True)
            for track in make(given.data):
                track.write(given.sets)
            done.touch()
    return int(len(whole) < len(set(given.names or jobs)))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
