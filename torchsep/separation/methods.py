"""Separate with a method named in the configs."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from torch import Tensor

from torchsep import config, kernels
from torchsep.arrays import entrance
from torchsep.errors import SettingError
from torchsep.kernels.devices import choose_device
from torchsep.networks.instruments import InstrumentModel
from torchsep.separation.labelling import label_stems, load_labeller
from torchsep.separation.manual import Regroup
from torchsep.separation.parts import Stems
from torchsep.separation.separator import Separator


def build_separator(settings: Mapping[str, Any]) -> Separator:
    """The separator that the resolved settings of ``torchsep separate`` describe.

    A method may name, under ``informed``, what replaces it when instruments or a model are given,
    and under ``scored``, when a score is.
    """
    method = dict(settings["method"])
    informed, scored = method.pop("informed", None), method.pop("scored", None)
    if settings["score"]:
        if clash := next(
            (key for key in ("instruments", "checkpoint", "label") if settings[key]), None
        ):
            raise SettingError(f"score names the stems itself; leave out {clash}")
        if not scored:
            raise SettingError("this method takes no score; use method=auto")
        method = scored
    given = [key for key in ("instruments", "checkpoint") if settings[key] is not None]
    if informed and given:  # the trained models mend the stems of a factorisation
        method = {**informed, "blind": {k: v for k, v in method.items() if k != "pitched"}}
    separator = config.instantiate(method)
    if not isinstance(separator, Separator):
        raise SettingError("method must have a _target_ that is a torchsep.separation.Separator")
    unheeded = [key for key in given if key not in separator.takes]
    if unheeded and not any(isinstance(module, InstrumentModel) for module in separator.modules()):
        raise SettingError(
            f"this method takes no {unheeded[0]}; use method=auto, neural or supervised"
        )
    return separator if settings["groups"] is None else Regroup(separator, settings["groups"])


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
    settings = config.resolved(config.compose("separate", chosen, overrides))
    if settings["device"] != "auto":
        waveform = waveform.to(choose_device(settings["device"]))
    separator = build_separator(settings).to(waveform.device)
    with kernels.use(settings["kernels"]) if settings["kernels"] != "auto" else nullcontext():
        stems: Stems = separator(waveform, sample_rate, references=references)
    if labeller := load_labeller(settings["label"]):
        return replace(stems, names=label_stems(labeller, stems.audio, sample_rate))
    return stems
