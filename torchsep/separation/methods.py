"""Separate with a method named in the configs."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchsep import config, kernels, process
from torchsep.arrays import entrance
from torchsep.errors import SettingError, check_count
from torchsep.kernels.devices import choose_device
from torchsep.networks.instruments import InstrumentModel
from torchsep.separation.labelling import AnyInstrument, load_labeller
from torchsep.separation.manual import Regroup
from torchsep.separation.naming import Naming, Selection
from torchsep.separation.pipeline import Pipeline
from torchsep.separation.routing.router import Router
from torchsep.separation.separator import Separator
from torchsep.separation.stems import Stems, separated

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
    with torch.random.fork_rng(devices=[]):  # a network from elsewhere may draw its weights
        torch.default_generator.manual_seed(check_count("seed", settings["seed"], 0))
        separator = config.instantiate(settings["method"])
    if not isinstance(separator, Separator):
        raise SettingError("method must have a _target_ that is a torchsep.separation.Separator")
    if settings["route"] and not isinstance(separator, Router):
        raise SettingError("this method takes no route; use method=auto")
    heeded = {key for module in separator.modules() for key in getattr(module, "takes", ())}
    if any(isinstance(module, InstrumentModel) for module in separator.modules()):
        heeded |= {"instruments", "checkpoint"}
    for key, remedy in _REMEDIES.items():
        if settings[key] not in (None, False) and key not in heeded:
            raise SettingError(f"this method takes no {key}; {remedy}")
    separator.requires_grad_(False)
    return separator if settings["groups"] is None else Regroup(separator, settings["groups"])


def build_pipeline(settings: Mapping[str, Any], *, by_content: bool = False) -> Pipeline:
    """The same, with the naming of its stems; see `Naming`."""
    separator = build_separator(settings)
    labeller = load_labeller(settings["label"], settings["classes"])
    selection = Selection.of(settings["keep"], settings["remix"])
    if selection.wanted:
        names = separator.stem_names()
        if not labeller and isinstance(separator, Router):
            labeller = _labeller_of(set(selection.wanted) - set(names or ()))
        counts = settings["sources"] in ("auto", None) and "source_1" in (names or ())
        if labeller:
            names = (*labeller.classes, *(n for n in names or () if not n.startswith("source_")))
        if names and counts:
            names = (*(n for n in names if not n.startswith("source_")), "source_1", "source")
        selection = selection.among(names, numbered=bool(labeller or counts))
    naming = Naming(labeller, selection, by_content and not selection.wanted)
    return Pipeline(separator, naming, settings["save_components"])


def _labeller_of(names: set[str]) -> AnyInstrument | None:
    """The default classifier, if these stems are all instruments that it knows."""
    if not names or any(name.startswith("source_") for name in names):
        return None
    labeller = AnyInstrument()
    return labeller if names <= set(labeller.classes) else None


@lru_cache(maxsize=4)
@torch.inference_mode(False)
def _default(sources: int | str | None, device: torch.device, dtype: torch.dtype) -> Pipeline:
    """Building its networks anew would be a seventh of a call. They get the default `dtype`."""
    process.expect_large_buffers()
    settings = config.settled("separate", {"sources": sources}, ())
    return Pipeline(build_separator(settings).to(device))


@entrance("waveform", "references")
def separate(
    waveform: Tensor,
    sample_rate: int,
    method: str = "auto",
    sources: int | str | None = None,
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
        sources: How many stems to return. By default ``auto`` gives a song's four, a kit's five,
            or one for each player, and other methods give two.
        references: For oracles, the true sources ``(..., source, channel, time)``, or by name.
        overrides: Hydra overrides for nested keys, such as ``["method.model.beta=0"]``.
        **settings: Other top-level keys of ``torchsep separate``, such as ``seed=1``.

    Example:
        >>> from torchsep.audio import samba
        >>> stems = separate(samba(seconds=2).sum(0), 44100, method="hpss")
        >>> stems.names, stems.audio.shape
        (('harmonic', 'percussive'), torch.Size([2, 1, 88200]))
    """
    chosen = {"method": method, **({} if sources is None else {"sources": sources}), **settings}
    plain = method == "auto" and not (settings or overrides)
    settings = config.settled("separate", chosen, overrides) | {"save_components": False}
    if settings["device"] != "auto":
        waveform = waveform.to(choose_device(settings["device"]))
    if plain:
        pipeline = _default(settings["sources"], waveform.device, torch.get_default_dtype())
    else:
        pipeline = build_pipeline(settings)
        pipeline.separator.to(waveform.device)
    with kernels.use(settings["kernels"]) if settings["kernels"] != "auto" else nullcontext():
        return separated(pipeline, waveform, sample_rate, references)
