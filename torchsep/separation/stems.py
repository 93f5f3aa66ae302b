"""Separate a waveform that is held in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.arrays import as_waveform, is_finite
from torchsep.audio.waveforms import check_waveform
from torchsep.errors import InputError, SettingError
from torchsep.kernels.dispatch import readable
from torchsep.separation.conditioning import Conditioning
from torchsep.separation.parts import NOT_FINITE, Mixture, Parts, WaveParts, source_names
from torchsep.separation.pipeline import Pipeline


@dataclass(frozen=True)
class Stems:
    """A separation.

    Attributes:
        audio: ``(..., source, channel, time)``.
        names: Of the sources. They are numbered if the recordings of a batch have different ones.
        parts: What the stems were rendered from.
        route: The one that ``auto`` took, for the first recording of a batch.
    """

    audio: Tensor
    names: tuple[str, ...]
    parts: Parts = field(repr=False)
    route: str | None = None
    ungrouped: Callable[[], "Stems"] | None = field(default=None, repr=False)

    def components(self) -> "Stems":
        """The components that the stems were joined from, each as a stem of its own."""
        return self.ungrouped() if self.ungrouped else self


def separated(
    pipeline: Pipeline,
    waveform: Tensor,
    sample_rate: int,
    references: Tensor | Mapping[str, Tensor] | None,
) -> Stems:
    """The stems of ``(..., channel, time)``."""
    waveform = check_waveform(waveform, sample_rate)
    batch, item = waveform.shape[:-2], waveform.shape[-2:]
    if batch and pipeline.naming.listens:
        raise SettingError("label names the stems of one recording; separate a batch without it")
    truth = None if references is None else named_references(references, waveform, sample_rate)
    mixture = Mixture(waveform.reshape(-1, *item), sample_rate, truth)
    result = pipeline.separate(mixture)
    plan, parts = result.plan, result.parts
    assert plan is not None
    assert parts is not None
    (audio,), outputs, names = result.blocks, result.outputs, {own.names for own in result.outputs}
    if readable(audio) and not is_finite(audio):
        raise InputError(NOT_FINITE)
    if not all(own.whole for own in outputs):
        each, count = (own(x) for own, x in zip(outputs, audio, strict=True)), max(map(len, names))
        audio = torch.stack([pad(x, (0, 0, 0, 0, 0, count - len(x))) for x in each])

    def ungrouped() -> Stems:
        conditioning = Conditioning.of(mixture)
        heard = conditioning.applied(mixture)
        parts = plan.components(heard).parts(heard)
        audio = parts.render() / conditioning.gains[:, None]
        return Stems(audio.reshape(*batch, -1, *item), parts.names, parts, outputs[0].route)

    called = names.pop() if len(names) == 1 else source_names(audio.shape[1])
    audio = audio[:, : len(called)].reshape(*batch, -1, *item)
    return Stems(audio, called, parts, outputs[0].route, ungrouped)


def named_references(
    references: Tensor | Mapping[str, Tensor], like: Tensor, rate: int
) -> WaveParts:
    if isinstance(references, Tensor):
        references = references[:, None] if references.ndim == 2 else references
        references = dict(
            zip(source_names(references.shape[-3]), references.unbind(-3), strict=True)
        )
    references = {name: as_waveform(own) for name, own in references.items()}
    if any(reference.shape != like.shape for reference in references.values()):
        raise InputError(f"each reference must have the waveform's shape, {tuple(like.shape)}")
    audio = torch.stack(list(references.values()), -3).to(like)
    return WaveParts(audio.reshape(-1, *audio.shape[-3:]), tuple(references), rate)
