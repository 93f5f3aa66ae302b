"""Find, compose and instantiate the Hydra configs."""

import copy
import difflib
import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from torchsep.errors import SettingError, TorchsepError, check_count
from torchsep.urls import Url

MAX_SOURCES = 32

_hydra_lock = threading.Lock()
_UNSET = object()
_recent: dict[str, dict[str, Any]] = {}


def check_sources(sources: object) -> int | None:
    """The number that the key ``sources`` gives, or None for ``auto``."""
    return None if sources == "auto" else check_count("sources", sources, 1, MAX_SOURCES)


def bundled(name: str) -> Path:
    """A folder that lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def choices(group: str) -> list[str]:
    """The options of a config group."""
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def options(name: str) -> dict[str, str]:
    """The config groups of a command, its own first, each with its default option."""
    text = (bundled("conf") / f"{name}.yaml").read_text()
    found = dict(re.findall(r"(?m)^  - (\w+): (\w+)", text))
    for included in re.findall(r"(?m)^  - ([a-z]\w*)$", text):
        found |= options(included)
    return found


def compose(name: str, settings: Mapping[str, Any], overrides: Sequence[str] = ()) -> DictConfig:
    """A command's config, from Python. `settings` are keys, which may be dotted, or groups."""
    chosen, values = _sorted(settings)
    with setting_errors():
        words = [*(f"{key}={option}" for key, option in chosen.items()), *map(override, overrides)]
        config = copy.deepcopy(_compose(name, tuple(words)))
        for key, value in values.items():
            if OmegaConf.select(config, key, default=_UNSET) is _UNSET and not _is_open(key):
                raise SettingError(_unknown_key(key, list(map(str, config))))
            OmegaConf.update(config, key, value, merge=False, force_add=True)
        check_added(name, config, overrides)
    return config


def check_added(name: str, config: DictConfig, overrides: Sequence[str]) -> None:
    """Refuse a key that a plus added at the top, unless another setting refers to it."""
    added = {re.split(r"[.=]", word.lstrip("+"))[0] for word in overrides if word[:1] == "+"}
    if added := added & set(config):
        known, text = [*map(str, _compose(name, ()))], OmegaConf.to_yaml(config)
        for key in sorted(added - set(known)):
            if not choices(key) and not re.search(rf"\$\{{[^}}]*\b{re.escape(key)}\b", text):
                raise SettingError(_unknown_key(key, known))


def override(word: str) -> str:
    """`word` as Hydra needs it: a trainer takes any of Lightning's keys, with or without a plus."""
    return f"++{word}" if _is_open(word) else word


def for_command(
    name: str, config: DictConfig, settings: Mapping[str, Any], overrides: Sequence[str]
) -> dict[str, Any]:
    """The `resolved` config, with two more entries.

    ``given`` is what the user chose, as against the defaults: the ``keys``, and the option of the
    ``groups``. ``template`` is the config with its interpolations, for `changed`.
    """
    check_added(name, config, overrides)
    chosen, values = _sorted(settings)
    keys = list(values)
    for key, _, value in (word.lstrip("+~").partition("=") for word in overrides):
        if choices(key):
            chosen[key] = value
        elif not key.startswith("hydra"):
            keys.append(key.rpartition("@")[2])
    given = {"command": name, "keys": keys, "groups": chosen}
    return resolved(config) | {"given": given, "template": OmegaConf.to_container(config)}


def changed(template: dict[str, Any], key: str, value: object) -> dict[str, Any]:
    """The resolved settings, if a top-level `key` had another value."""
    return resolved(OmegaConf.create(template | {key: value}))


def _is_open(key: str) -> bool:
    return key.startswith("trainer.")


def _sorted(settings: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """The options of groups, and the values of keys."""
    values = {key: _plain(value) for key, value in settings.items()}
    if isinstance(room := settings.get("room"), str | os.PathLike) and Path(room).is_file():
        values |= {"room": "measured", "room.path": values["room"]}
    chosen = {
        key: value for key, value in values.items() if choices(key) and isinstance(value, str)
    }
    return chosen, {key: value for key, value in values.items() if key not in chosen}


def _plain(value: Any) -> Any:
    """Without paths, arrays or nodes of the caller's own config. No path is an interpolation."""
    if isinstance(value, Url):
        return value.text
    if isinstance(value, os.PathLike) and _passes_for_shipped(Path(value)):
        return f"./{Path(value)}"
    if isinstance(value, os.PathLike) or (isinstance(value, str) and os.path.lexists(value)):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fsdecode(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | ListConfig):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _passes_for_shipped(path: Path) -> bool:
    bare = path.exists() and str(path).isidentifier()
    return bare and (bundled("checkpoints") / f"{path}.ckpt").is_file()


@lru_cache(maxsize=256)
def _compose(name: str, overrides: tuple[str, ...]) -> DictConfig:
    # The caller may be a Hydra application itself, and Hydra keeps its state in singletons.
    with _hydra_lock:
        outer = Singleton._instances
        own = (GlobalHydra, JobRuntime, VersionBase)
        Singleton._instances = {kind: state for kind, state in outer.items() if kind not in own}
        try:
            with hydra.initialize_config_dir(str(bundled("conf")), version_base="1.3"):
                return hydra.compose(name, list(overrides))
        finally:
            outer |= {k: state for k, state in Singleton._instances.items() if k not in own}
            Singleton._instances = outer


def resolved(config: DictConfig) -> dict[str, Any]:
    """The config as plain values, with every interpolation filled in."""
    with setting_errors():
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def settled(name: str, settings: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """What `compose` gives, `resolved`. That takes a tenth of a second, so the last is kept."""
    key = repr((name, _sorted(settings), overrides))
    if "${" in key or (found := _recent.get(key)) is None:  # the user's may read the environment
        found = resolved(compose(name, settings, overrides))
        _recent.clear()
        _recent[key] = found
    return copy.deepcopy(found)


def instantiate(settings: Any, **extra: Any) -> Any:
    """Build the object that `settings` describe under ``_target_``."""
    with setting_errors():
        return hydra.utils.instantiate(_literal(settings), **extra, _convert_="all")


def _literal(value: Any) -> Any:
    """Resolved text that still holds ``${`` is a path, and Hydra must not resolve it again."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return Path(value) if isinstance(value, str) and "${" in value else value


@contextmanager
def setting_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's long reports into a one-line `SettingError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        raise _one_line(error) from None


def _one_line(error: Exception) -> TorchsepError:
    text, cause = str(error), error.__cause__ or error.__context__
    while cause is not None and not isinstance(cause, TorchsepError) and cause.__context__:
        cause = cause.__context__
    if isinstance(cause, TorchsepError):
        return cause
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return SettingError(f"{group} must be one of {', '.join(error.options)}, not {option!r}")
    if unknown := re.match(r"Could not override '(.*?)'", text):
        top = bundled("conf").glob("*.yaml")
        keys = {
            key for path in top for key in re.findall(r"(?m)^(?:  - )?(\w+):", path.read_text())
        }
        return SettingError(_unknown_key(unknown[1], sorted(keys - {unknown[1]})))
    if ambiguous := re.match(r"Ambiguous value for argument '(.*)'", text):
        return SettingError(f"{ambiguous[1]} has commas; add -m for a multirun, or write [a,b]")
    if missing := re.search(r"Missing mandatory value: (\S+)", text):
        return SettingError(f"{missing[1]} has no default; give {missing[1]}=...")
    lines = text.splitlines()[: 4 if isinstance(error, InstantiationException | YAMLError) else 1]
    return SettingError(" ".join(line.strip() for line in lines))


def _unknown_key(key: str, known: list[str]) -> str:
    close = difflib.get_close_matches(key, known, 1)
    return f"unknown setting {key}; " + (
        f"did you mean {close[0]}?" if close else "--cfg job lists the settings"
    )


def _sources(*, _root_: DictConfig) -> Any:
    """``${torchsep.sources:}``: how many instruments are named, or else the key ``sources``."""
    named = _root_.get("instruments")
    if named is None:
        return _root_.sources
    return max(1, len(named)) if OmegaConf.is_list(named) else 1


def _usual_sources(*, _root_: DictConfig) -> int | None:
    """``${torchsep.usual_sources:}``: two, but null for a method that takes routes."""
    return None if "route" in _root_.method else 2


def _per_source(count: int, least: int = 1, *, _root_: DictConfig) -> int:
    """``${torchsep.per_source:6,24}``: six for each source, and no fewer than 24."""
    sources = _sources(_root_=_root_)
    sources = (sources is not None and check_sources(sources)) or 4
    return max(least, check_count("components", count) * sources)


OmegaConf.register_new_resolver("torchsep.either", lambda a, b: a or b, replace=True)
OmegaConf.register_new_resolver("torchsep.usual_sources", _usual_sources, replace=True)
OmegaConf.register_new_resolver("torchsep.sources", _sources, replace=True)
OmegaConf.register_new_resolver("torchsep.per_source", _per_source, replace=True)
