"""The commands. Each is a module here and a file of the same name in ``conf/``.

A module's docstring is its help, and its ``run(paths, out, settings)`` returns an `Outcome`. It may
set ``OUT``, the default of ``-o``.
"""

import ast
import os
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.batch.outcome import Outcome
from torchsep.errors import SettingError, check_choice
from torchsep.urls import Url, as_path, is_url

__all__ = ["run"]

PathLike = str | os.PathLike[str]

COMMANDS = tuple(sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py")))


def run(
    command: str,
    paths: PathLike | Iterable[PathLike] = (),
    out: PathLike | None = None,
    *,
    overrides: Sequence[str] = (),
    **settings: Any,
) -> Outcome:
    """Do what ``torchsep COMMAND PATHS -o OUT key=value`` does, without printing.

    Args:
        command: Its name, such as ``"separate"``.
        paths: A file, folder or URL, or several.
        out: The folder to write to. By default, the command's.
        overrides: Hydra overrides for nested keys, such as ``["executor.workers=4"]``.
        **settings: The command's keys and config groups, such as ``method="nmf"``.

    Returns:
        The records of the inputs that are `done`, and the errors of those that `failed`.

    Raises:
        SettingError: The usage is wrong.
        InputError: The command as a whole cannot be done, as when a folder holds no audio.
    """
    from torchsep import config

    check_choice("the command", command, COMMANDS)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    folder = check_out(as_path(default_out(command) if out is None else out))
    composed = config.compose(command, settings, overrides)
    resolved = config.for_command(command, composed, settings, overrides)
    with console.quiet():
        return execute(command, [*map(as_path, given)], folder, resolved)


def execute(command: str, paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    """Run a command with resolved settings."""
    if settings.get("files") is not None:
        from torchsep.batch.lists import read_list

        if not (file := as_path(str(settings["files"]))).exists():
            raise SettingError(f"files={file}: no such file")
        paths = [*paths, *read_list(file)]
    paths = [own for path in paths for own in (path.matches() if isinstance(path, Url) else [path])]
    with console.logging_as(settings.get("log", "text")):
        outcome: Outcome = import_module(f"{__name__}.{command}").run(paths, out, settings)
    return outcome


def check_out(out: Path) -> Path:
    """Return `out` if results can go there. A store that refuses says so here, and once."""
    if str(out) == "-":
        raise SettingError("-o takes a folder; to write to a pipe, use torchsep stream")
    if is_url(out) and str(out).startswith(("http", "zip")):
        raise SettingError(f"-o {out} cannot be written to; give a folder or a bucket")
    if out.exists() and not out.is_dir():
        raise SettingError(f"-o {out} is a file; give a folder to write to")
    return out


def description(command: str) -> str:
    """The command's help."""
    return ast.get_docstring(_source(command)) or ""


def default_out(command: str) -> str:
    """Where the command writes without ``-o``."""
    for line in _source(command).body:
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == "OUT":
            return str(ast.literal_eval(line.value))
    return "out"


def _source(command: str) -> ast.Module:
    """Read and not imported, so that help and usage errors do not wait for torch."""
    return ast.parse(Path(__file__).with_name(f"{command}.py").read_bytes())
