"""The analysing commands, for a waveform in memory.

Each takes ``(..., channel, time)`` or mono ``(time,)``, its rate in hertz, and the command's keys
as keywords. Nested keys go in `overrides`, as in ``["detector.offset=0.3"]``.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from torchsep import config, kernels
from torchsep.analysis.beats import Beats
from torchsep.analysis.onsets import Onsets
from torchsep.analysis.streaming import curves
from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform, headroom
from torchsep.dsp.pieces import pieces
from torchsep.errors import SettingError
from torchsep.features.pitch import Pitch
from torchsep.kernels.devices import choose_device
from torchsep.labels.notes import Notes
from torchsep.networks.classification.base import Labels
from torchsep.separation.instrumentation import Classify, InstrumentAssigner
from torchsep.separation.parts import Mixture
from torchsep.separation.transcription import Arranger


@entrance("waveform")
def onsets(
    waveform: Tensor, sample_rate: int, *, overrides: Sequence[str] = (), **settings: Any
) -> Onsets:
    """Find where notes and strokes begin.

    Example:
        >>> from torchsep.audio import samba
        >>> onsets(samba(["surdo"], seconds=2)[0], 44100).seconds().ndim
        1
    """
    with _set_up("onsets", waveform, settings, overrides) as (resolved, x):
        found: Onsets = config.instantiate(resolved["detector"]).to(x.device)(x, sample_rate)
    return found


@entrance("waveform")
def beats(
    waveform: Tensor, sample_rate: int, *, overrides: Sequence[str] = (), **settings: Any
) -> Beats:
    """Find the beats, their places in the bar and the tempo.

    Example:
        >>> from torchsep.audio import samba
        >>> round(beats(samba(seconds=8).sum(0), 44100).tempo)
        100
    """
    with _set_up("beats", waveform, settings, overrides) as (resolved, x):
        found: Beats = config.instantiate(resolved["beat_tracker"]).to(x.device)(x, sample_rate)
    return found


@entrance("waveform")
def pitch(
    waveform: Tensor, sample_rate: int, *, overrides: Sequence[str] = (), **settings: Any
) -> Pitch:
    """Track the fundamental frequency.

    Example:
        >>> import torch
        >>> tone = torch.sin(2 * torch.pi * 220 * torch.arange(8000) / 8000)
        >>> pitch(tone, 8000).hertz.median().round()
        tensor(220.)
    """
    with _set_up("pitch", waveform, settings, overrides) as (resolved, x):
        found: Pitch = config.instantiate(resolved["tracker"]).to(x.device)(x, sample_rate)
    return found


@entrance("waveform")
def transcribe(
    waveform: Tensor, sample_rate: int, *, overrides: Sequence[str] = (), **settings: Any
) -> Notes:
    """Say which notes are played. For a batch, `Notes.of` gives those of one recording.

    For a song, or with ``sources``, `Notes.part` says which of the `Notes.players` plays each.
    `Notes.drums` holds the strokes of a kit.

    Example:
        >>> import torch
        >>> phase = 2 * torch.pi * 220 * torch.arange(16000) / 16000
        >>> transcribe(sum(torch.sin(n * phase) / n for n in range(1, 6)), 16000).midi
        tensor([57])
    """
    with _set_up("transcribe", waveform, settings, overrides) as (resolved, x):
        arranger, x = Arranger(resolved).to(x.device), check_waveform(x, sample_rate)
        if resolved["sources"] is not None and x.ndim > 2:
            raise SettingError("sources takes one recording at a time")
        items, each = x.reshape(-1, *x.shape[-2:]), []
        routes, rolls = (
            arranger.routes(Mixture(items, sample_rate)),
            arranger.notes.roll(x, sample_rate),
        )
        if {*routes} == {"pitched"}:
            notes = arranger.notes.decode(rolls)
        else:
            for index, route in zip(np.ndindex(*x.shape[:-2]), routes, strict=True):
                roll = replace(rolls, **{name: own[index] for name, own in curves(rolls).items()})
                tracks = arranger.tracks(x[index], sample_rate, route, float(roll.tuning[0]))
                each.append(arranger.decode(roll, tracks))
            notes = Notes.batched(each, x.shape[:-2]) if x.ndim > 2 else each[0]
        if resolved["sources"] is not None and not notes.players:
            assigner = InstrumentAssigner(resolved["sources"], resolved["classes"]).to(x.device)
            notes = assigner(notes, lambda: pieces([x], 30 * sample_rate), sample_rate)
    return notes


@entrance("waveform")
def classify(
    waveform: Tensor, sample_rate: int, *, overrides: Sequence[str] = (), **settings: Any
) -> Labels:
    """Say which instrument is playing. With ``mixture=True`` there is a label for each.

    Example:
        >>> import torch
        >>> classify(torch.zeros(8000), 8000, checkpoint="percussion").label is None
        True
    """
    with _set_up("classify", waveform, settings, overrides) as (resolved, x):
        labels: Labels = Classify(resolved).to(x.device)(x, sample_rate)
    return labels


@contextmanager
def _set_up(
    command: str, waveform: Tensor, settings: Mapping[str, Any], overrides: Sequence[str]
) -> Iterator[tuple[dict[str, Any], Tensor]]:
    """The resolved settings, and the waveform on the device that they name, with their kernels."""
    resolved = config.settled(command, settings, overrides)
    for key in ("plot", "report", "reference"):
        if resolved.get(key):
            raise SettingError(
                f"{key} is for files; use torchsep.run({command!r}, paths, out, ...)"
            )
    if resolved["device"] != "auto":
        waveform = waveform.to(choose_device(resolved["device"]))
    with kernels.use(resolved["kernels"]) if resolved["kernels"] != "auto" else nullcontext():
        yield resolved, waveform * headroom(waveform)
