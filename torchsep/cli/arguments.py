"""Tell paths from Hydra's arguments, since paths must never meet its override grammar."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from torchsep.commands import check_out
from torchsep.errors import SettingError
from torchsep.urls import as_path, is_url

_FLAGS = {"-m", "--multirun", "--resolve", "--hydra-help", "--info", "-i"}
_FLAGS_WITH_VALUE = {
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--config-dir",
    "-cd",
    "--config-name",
    "-cn",
}
_PLAIN = re.compile(r"[\w./-]+", re.ASCII)
_OVERRIDE = re.compile(r"(~|\+{0,2})[A-Za-z_][\w.@/-]*=|~[\w.@/]+$", re.ASCII)


@dataclass
class Arguments:
    """A command's arguments, sorted by who reads them."""

    out: Path
    paths: list[Path] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)

    @property
    def sweep(self) -> bool:
        return bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & {*self.flags, *self.overrides})


def parse(words: Sequence[str], default_out: str) -> Arguments:
    """Sort the words that follow the command's name."""
    arguments, rest = Arguments(Path(default_out)), iter(words)
    for word in rest:
        flag, equals, attached = word.partition("=")
        if flag in _FLAGS_WITH_VALUE | {"-o", "--out"}:
            if not (value := attached if equals else next(rest, "")):
                raise SettingError(f"{flag} needs a value")
            if flag in ("-o", "--out"):
                arguments.out = as_path(value)
            else:
                arguments.flags += [flag, value]
        elif flag in _FLAGS:
            arguments.flags.append(word)
        elif os.path.lexists(word) or is_url(word):
            arguments.paths.append(as_path(word) if is_url(word) else Path(word))
        elif flag == "room" and Path(attached).is_file():
            arguments.overrides += ["room=measured", f"room.path={_quoted(attached)}"]
        elif (
            flag == "cache"
            and re.search(r"[/\\]", attached)
            and not attached.startswith(("${", "'", '"'))
        ):
            arguments.overrides.append(f"cache={_path(attached)}")  # it need not exist yet
        elif _OVERRIDE.match(word):
            arguments.overrides.append(flag + equals + _quoted(attached))
        elif word == "-":
            raise SettingError("a pipe can be read only once; save it to a file and give that")
        elif word.startswith("-"):
            raise SettingError(f"unknown option {word}; see --help")
        else:
            raise SettingError(f"{word}: no such file or folder; settings are written key=value")
    check_out(arguments.out)
    return arguments


def _quoted(value: str) -> str:
    """Quote what the grammar would reject: the names of files, and words with accents."""
    if _exists(value) or (is_url(value) and value.count("://") == 1 + value.count("::")):
        return _path(value)
    # A list of files, or a sweep over them.
    listed = value[1:-1] if value[:1] + value[-1:] == "[]" else value
    if "," in listed or listed != value:
        items = listed.split(",")
        if any(map(_exists, items)) and all(_exists(own) or _PLAIN.fullmatch(own) for own in items):
            return value.replace(listed, ",".join(map(_path, items)))
    if "'" in value or '"' in value:
        return value
    return re.sub(r"[^\[\]{},:]*[^\x00-\x7f][^\[\]{},:]*", lambda m: f"'{m[0].strip()}'", value)


def _exists(value: str) -> bool:
    return os.path.lexists(os.path.expanduser(value))  # noqa: PTH111 - it never raises


def _path(value: str) -> str:
    """As text in which Hydra finds no list, sweep or interpolation."""
    if _PLAIN.fullmatch(value):
        return value
    value = re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), value) + "'"
