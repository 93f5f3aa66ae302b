"""Improve any stems by what several microphones know of the players' places."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from torchsep.dsp.resample import resample
from torchsep.dsp.segments import scaled, trimmed
from torchsep.dsp.stft import STFT, Framing, magnitude
from torchsep.errors import check_count, check_number
from torchsep.factor.guided import guided_images
from torchsep.separation.masking import Spectrum
from torchsep.separation.microphones.channels import alignment, quadrature
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.plan import Plan

_SHORTEST = 2.0  # seconds; fewer frames cannot show a place
_MOST_CHANNELS = 16
_GROUP = 8  # channels that are fitted together, at a cost that grows as their fourth power
_RATE = 16000  # what lies above half of this stays in the stems that it is in
_MIXED = 0.4  # the `alignment` from which a song in stereo counts as a studio mix
_REACH = 2.5  # how far stems may move, against the error that their overlap implies


class SpatialRefinement(nn.Module):
    """Fits `torchsep.factor.guided` to the stems of the recordings whose channels differ in phase.

    A first fit, with shorter windows, has the frames to move notes to their players. The second
    starts halfway between that and the stems, and has the windows to undo the room.

    Args:
        threshold: The `quadrature` from which the channels count as microphones in one room.
        iterations: Of the second fit.
        framing: Its STFT. The windows should hold most of the room's response.
    """

    def __init__(
        self, *, threshold: float = 0.25, iterations: int = 20, framing: Framing | None = None
    ) -> None:
        super().__init__()
        self.threshold = check_number("threshold", threshold, 0, 1)
        self.iterations = check_count("iterations", iterations)
        self.framing = framing or Framing(seconds=0.64)
        self.short = Framing(seconds=0.4 * self.framing.seconds)

    def fit(self, plan: Plan, mixture: Mixture) -> Plan:
        """`plan`, followed by the refinement of the recordings that it suits."""
        if len(plan.names) < 2 or not (items := self._suited(plan, mixture)):
            return plan

        def refined(parts: Parts, piece: Mixture) -> Parts:
            audio = self(items, parts.render(), piece)
            return WaveParts(audio, parts.names, piece.sample_rate, notes=parts.notes)

        contents = [plan.content(item) for item in range(len(mixture.waveform))]
        for item in items:
            contents[item] = replace(contents[item], route=f"{contents[item].route}+microphones")
        whole = plan.then(refined, plan.names)
        return replace(whole, contents=tuple(contents), ungrouped=plan.components)

    @torch.no_grad()
    def _suited(self, plan: Plan, mixture: Mixture) -> list[int]:
        shortest = _SHORTEST * mixture.sample_rate
        if not 1 < mixture.waveform.shape[1] <= _MOST_CHANNELS or max(mixture.sizes) < shortest:
            return []
        each = enumerate(zip(quadrature(mixture).tolist(), mixture.sizes, strict=True))
        items = [item for item, (own, size) in each if own > self.threshold and size >= shortest]
        if (
            items and self.threshold and mixture.waveform.shape[1] == 2
        ):  # a widener shifts phases too
            aligned = alignment(mixture).tolist()
            return [i for i in items if plan.content(i).route != "song" or aligned[i] < _MIXED]
        return items

    def forward(self, items: list[int], stems: Tensor, mixture: Mixture) -> Tensor:
        """`stems` ``(batch, stem, channel, time)``, with those of the `items` refined."""
        some = mixture.some(items)
        rate, low = some.sample_rate, min(some.sample_rate, _RATE)
        lengths = scaled(some.lengths, rate, low)
        x, rough = (
            resample(trimmed(own, some.lengths), rate, low, some.lengths)
            for own in (some.waveform, stems[items])
        )
        change, groups = torch.zeros_like(rough), math.ceil(x.shape[1] / _GROUP)
        for first in range(groups):
            group = Mixture(x[:, first::groups], low, lengths=tuple(lengths) if lengths else None)
            change[:, :, first::groups] = self._change(rough[:, :, first::groups], group)
        change = trimmed(resample(change, low, rate, lengths)[..., : stems.shape[-1]], some.lengths)
        return stems.index_add(0, torch.tensor(items).to(stems.device), change)

    def _change(self, stems: Tensor, some: Mixture) -> Tensor:
        scale = 1 / (some.waveform.abs().amax((1, 2))[:, None, None, None] + 1e-20)
        some, rough = replace(some, waveform=some.waveform * scale[:, 0]), stems * scale
        draft = _images(some, rough, self.short, math.ceil(0.6 * self.iterations))
        change = _images(some, (rough + draft) / 2, self.framing, self.iterations) - rough
        # In a hall the fit can go astray, and stems that hardly overlap have little to gain.
        moved = change.square().sum((1, 2, 3)) / (rough.square().sum((1, 2, 3)) + 1e-20)
        reach = _REACH * min(1, stems.shape[2] / stems.shape[1]) ** 2  # fewer channels tell less
        weights = (reach * _overlap(rough, some.sample_rate) / (moved + 1e-12)).clamp_max(1)
        return change * weights[:, None, None, None] / scale


def _images(mixture: Mixture, stems: Tensor, framing: Framing, iterations: int) -> Tensor:
    spectrum = Spectrum(mixture, framing)
    power = _powers(spectrum.stft, stems)
    mask = spectrum.mask(power[:, 0, 0])
    images = guided_images(spectrum.values, power, iterations=iterations, mask=mask)
    each = [spectrum.stft.inverse(own, length=spectrum.length) for own in images.unbind(1)]
    audio = torch.stack(each, 1)
    return trimmed(audio * mixture.waveform.any(-1)[:, None, :, None], mixture.lengths)


def _powers(stft: STFT, stems: Tensor) -> Tensor:
    """``(batch, stem, freq, frame)``. One stem at a time, to spare memory."""
    return torch.stack([magnitude(stft.whole(own)).square().mean(1) for own in stems.unbind(1)], 1)


def _overlap(stems: Tensor, rate: int) -> Tensor:
    """``(batch,)``: the error that a Wiener filter expects of such stems, over their energy."""
    power = _powers(Framing(seconds=0.064)(rate), stems)
    total = power.sum(1)
    errors = total - power.square().sum(1) / (total + 1e-15)
    return errors.sum((1, 2)).relu() / (total.sum((1, 2)) + 1e-15)
