"""Find, compose and instantiate the Hydra configs."""

import copy
import difflib
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from torchsep.errors import SettingError, TorchsepError, check_count

MAX_SOURCES = 32

_hydra_lock = threading.Lock()


def bundled(name: str) -> Path:
    """A folder that lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def choices(group: str) -> list[str]:
    """The options of a config group."""
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def compose(name: str, settings: Mapping[str, Any], overrides: Sequence[str] = ()) -> DictConfig:
    """A command's config, from Python. `settings` are top-level keys or config groups."""
    groups = [key for key, value in settings.items() if choices(key) and isinstance(value, str)]
    with setting_errors():
        chosen = tuple(f"{key}={settings[key]}" for key in groups)
        config = copy.deepcopy(_compose(name, (*chosen, *overrides)))
        for key in settings.keys() - groups:
            if key not in config:
                raise SettingError(_unknown_key(key, list(map(str, config))))
            OmegaConf.update(config, key, settings[key], merge=False, force_add=True)
    return config


@lru_cache(maxsize=64)
def _compose(name: str, overrides: tuple[str, ...]) -> DictConfig:
    # The caller may be a Hydra application itself, and Hydra allows one instance at a time.
    with _hydra_lock:
        outer, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None
        try:
            with hydra.initialize_config_dir(str(bundled("conf")), version_base="1.3"):
                return hydra.compose(name, list(overrides))
        finally:
            GlobalHydra.instance().hydra = outer


def resolved(config: DictConfig) -> dict[str, Any]:
    """The config as plain values, with every interpolation filled in."""
    with setting_errors():
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def instantiate(settings: Any, **extra: Any) -> Any:
    """Build the object that `settings` describe under ``_target_``."""
    with setting_errors():
        return hydra.utils.instantiate(settings, **extra, _convert_="all")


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


def _per_source(count: int, least: int = 1, *, _root_: DictConfig) -> int:
    """``${torchsep.per_source:6,24}``: six for each source, and no fewer than 24."""
    sources = _sources(_root_=_root_)
    sources = 4 if sources == "auto" else check_count("sources", sources, 1, MAX_SOURCES)
    return max(least, check_count("components", count) * sources)


OmegaConf.register_new_resolver("torchsep.sources", _sources, replace=True)
OmegaConf.register_new_resolver("torchsep.per_source", _per_source, replace=True)
