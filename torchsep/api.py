"""The analysing commands, for a waveform in memory.

Each takes ``(..., channel, time)`` or mono ``(time,)``, its rate in hertz, and the command's keys
as keywords. Nested keys go in `overrides`, as in ``["detector.offset=0.3"]``.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from torch import Tensor

from torchsep import config, kernels
from torchsep.analysis.beats import Beats
from torchsep.analysis.notes import Transcriber
from torchsep.analysis.onsets import Onsets
from torchsep.arrays import as_waveform, entrance
from torchsep.audio.waveforms import headroom
from torchsep.dsp.pieces import pieces
from torchsep.errors import SettingError
from torchsep.features.pitch import Pitch
from torchsep.kernels.devices import choose_device
from torchsep.labels.notes import Notes
from torchsep.networks.classification.base import Labels
from torchsep.separation.instrumentation import Classify, InstrumentAssigner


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
        found: Beats = config.instantiate(resolved["tracker"]).to(x.device)(x, sample_rate)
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

    With ``sources``, `Notes.part` says which of the `Notes.players` plays each.

    Example:
        >>> import torch
        >>> phase = 2 * torch.pi * 220 * torch.arange(16000) / 16000
        >>> transcribe(sum(torch.sin(n * phase) / n for n in range(1, 6)), 16000).midi
        tensor([57])
    """
    with _set_up("transcribe", waveform, settings, overrides) as (resolved, x):
        notes: Notes = build_transcriber(resolved).to(x.device)(x, sample_rate)
        if resolved["sources"] is not None:
            if x.ndim > 2:
                raise SettingError("sources takes one recording at a time")
            assigner = InstrumentAssigner(resolved["sources"], resolved["classes"]).to(x.device)
            notes = assigner(notes, lambda: pieces([as_waveform(x)], 30 * sample_rate), sample_rate)
    return notes


def build_transcriber(settings: Mapping[str, Any]) -> Transcriber:
    """The one that the resolved settings of ``torchsep transcribe`` describe."""
    if settings["classes"] is not None and settings["sources"] is None:
        raise SettingError("classes names the players, so also give sources=N or sources=auto")
    keys = "tuning", "frame_threshold", "onset_threshold", "shortest"
    return Transcriber(str(settings["checkpoint"]), **{key: settings[key] for key in keys})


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
