"""Keep the module paths and names of earlier releases working, in imports and as ``_target_``."""

import sys
import tomllib
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text())


def _names(module: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for home in _table()["modules"][module.partition(".")[2]]:
        found |= {k: v for k, v in vars(import_module(f"torchsep.{home}")).items() if k[0] != "_"}
    return found | {old: found[new] for old, new in _table()["names"].items() if new in found}


def forwarding(package: str) -> Callable[[str], Any]:
    """The ``__getattr__`` of a package that was once a module, or of a module that lost names."""

    def find(name: str) -> Any:
        own = Path(__file__).parent.joinpath(*package.split(".")[1:], f"{name}.py")
        if name.startswith("_") or own.exists() or name not in _names(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return _names(package)[name]

    return find


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        moved = package == "torchsep" and rest in _table()["modules"]
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(_names(module.__name__))


def install() -> None:
    sys.meta_path.append(_Finder())
