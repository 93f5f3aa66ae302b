"""Separate with a method named in the configs."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchsep import config, kernels, process
from torchsep.arrays import entrance
from torchsep.errors import SettingError, check_count
from torchsep.kernels.devices import choose_device
from torchsep.networks.instruments import InstrumentModel
from torchsep.separation.labelling import Labeller, load_labeller, stem_labels
from torchsep.separation.manual import Regroup
from torchsep.separation.parts import Stems
from torchsep.separation.routing.router import from_config
from torchsep.separation.selection import Selection
from torchsep.separation.separator import Separator

_REMEDIES = {
    "score": "use method=auto",
    "instruments": "use method=auto, neural or supervised",
    "checkpoint": "use method=auto, neural or supervised",
}


def build_separator(settings: Mapping[str, Any]) -> Separator:
    """The separator that the resolved settings of ``torchsep separate`` describe."""
    clashes = [key for key in ("instruments", "checkpoint", "label", "classes") if settings[key]]
    if settings["score"] and clashes:
        raise SettingError(f"score names the stems itself; leave out {clashes[0]}")
    if settings.get("route") and "routes" not in settings["method"]:
        raise SettingError("this method takes no route; use method=auto")
    with torch.random.fork_rng(devices=[]):  # a network from elsewhere may draw its weights
        torch.default_generator.manual_seed(check_count("seed", settings["seed"], 0))
        method = _routed(settings)
        # Hydra would copy the whole of a router's large config, only to pass it on.
        separator = from_config(**method) if "routes" in method else config.instantiate(method)
    if not isinstance(separator, Separator):
        raise SettingError("method must have a _target_ that is a torchsep.separation.Separator")
    heeded = {key for module in separator.modules() for key in getattr(module, "takes", ())}
    if any(isinstance(module, InstrumentModel) for module in separator.modules()):
        heeded |= {"instruments", "checkpoint"}
    for key, remedy in _REMEDIES.items():
        if settings[key] not in (None, False) and key not in heeded:
            raise SettingError(f"this method takes no {key}; {remedy}")
    separator.requires_grad_(False)
    return separator if settings["groups"] is None else Regroup(separator, settings["groups"])


def _routed(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The method. One of release 0.2 has no ``routes``, but may have ``scored`` or ``informed``."""
    method = dict(settings["method"])
    if "routes" in method:
        return method
    informed, scored = method.pop("informed", None), method.pop("scored", None)
    if informed and any(settings[key] is not None for key in ("instruments", "checkpoint")):
        return {**informed, "blind": {k: v for k, v in method.items() if k != "pitched"}}
    return scored if scored and settings["score"] else method


def build_selection(
    settings: Mapping[str, Any], separator: Separator, labeller: Labeller | None
) -> Selection | None:
    """What the key ``keep`` asks for."""
    if settings["keep"] is None:
        return None
    if labeller:
        return Selection(settings["keep"], labeller.classes, numbered=True)
    names = separator.stem_names()
    if counted := settings["sources"] == "auto" and names and "source_1" in names:
        names = ("source_1", "source")
    return Selection(settings["keep"], names, numbered=bool(counted))


@lru_cache(maxsize=4)
@torch.inference_mode(False)
def _default(sources: int | str, device: torch.device, dtype: torch.dtype) -> Separator:
    """Building its six networks anew would be a seventh of a call. They get the default `dtype`."""
    process.expect_large_buffers()
    return build_separator(config.settled("separate", {"sources": sources}, ())).to(device)


@entrance("waveform", "references")
def separate(
    waveform: Tensor,
    sample_rate: int,
    method: str = "auto",
    sources: int | str = 2,
    *,
    references: Tensor | Mapping[str, Tensor] | None = None,
    overrides: Sequence[str] = (),
    **settings: Any,
) -> Stems:
    """Split a recording into stems, on the waveform's device.

    Args:
        waveform: ``(..., channel, time)``. A single axis is taken as mono.
        sample_rate: In hertz.
        method: As on the command line.
        sources: How many stems to return.
        references: For oracles, the true sources ``(..., source, channel, time)``, or by name.
        overrides: Hydra overrides for nested keys, such as ``["method.model.beta=0"]``.
        **settings: Other top-level keys of ``torchsep separate``, such as ``seed=1``.

    Example:
        >>> from torchsep.audio import samba
        >>> stems = separate(samba(seconds=2).sum(0), 44100, method="hpss")
        >>> stems.names, stems.audio.shape
        (('harmonic', 'percussive'), torch.Size([2, 1, 88200]))
    """
    chosen = {"method": method, "sources": sources, **settings}
    plain = method == "auto" and not (settings or overrides)
    settings = config.settled("separate", chosen, overrides)
    if settings["device"] != "auto":
        waveform = waveform.to(choose_device(settings["device"]))
    if plain:
        separator = _default(settings["sources"], waveform.device, torch.get_default_dtype())
    else:
        separator = build_separator(settings).to(waveform.device)
    labeller = load_labeller(settings["label"], settings["classes"])
    selection = build_selection(settings, separator, labeller)
    with kernels.use(settings["kernels"]) if settings["kernels"] != "auto" else nullcontext():
        stems: Stems = separator(waveform, sample_rate, references=references)
    if labeller:
        stems = replace(stems, names=stem_labels(labeller, stems.parts, stems.audio, sample_rate))
    if selection:
        audio = selection.apply(stems.audio, stems.names)
        stems = replace(stems, audio=audio, names=selection.names(stems.names))
    return stems
