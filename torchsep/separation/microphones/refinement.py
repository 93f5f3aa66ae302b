"""Improve any stems by what several microphones know of the players' places."""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn

from torchsep.dsp.segments import trimmed
from torchsep.dsp.stft import Framing, magnitude
from torchsep.errors import check_count, check_number
from torchsep.factor.guided import guided_images
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.plan import Plan

_SHORTEST = 2.0  # seconds; fewer frames cannot show a place
_MOST_CHANNELS = 16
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
        if len(plan.names) < 2 or not (items := self._suited(mixture)):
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
    def _suited(self, mixture: Mixture) -> list[int]:
        shortest = _SHORTEST * mixture.sample_rate
        if not 1 < mixture.waveform.shape[1] <= _MOST_CHANNELS or max(mixture.sizes) < shortest:
            return []
        each = enumerate(zip(quadrature(mixture).tolist(), mixture.sizes, strict=True))
        return [item for item, (own, size) in each if own > self.threshold and size >= shortest]

    def forward(self, items: list[int], stems: Tensor, mixture: Mixture) -> Tensor:
        """`stems` ``(batch, stem, channel, time)``, with those of the `items` refined."""
        some = mixture.some(items)
        scale = 1 / (some.waveform.abs().amax((1, 2))[:, None, None, None] + 1e-20)
        some = replace(some, waveform=some.waveform * scale[:, 0])
        rough = trimmed(stems[items], some.lengths) * scale
        draft = _images(some, rough, self.short, math.ceil(0.6 * self.iterations))
        change = _images(some, (rough + draft) / 2, self.framing, self.iterations) - rough
        # In a hall the fit can go astray, and stems that hardly overlap have little to gain.
        moved = change.square().sum((1, 2, 3)) / (rough.square().sum((1, 2, 3)) + 1e-20)
        reach = _REACH * min(1, stems.shape[2] / stems.shape[1]) ** 2  # fewer channels tell less
        weights = (reach * _overlap(rough, some.sample_rate) / (moved + 1e-12)).clamp_max(1)
        change = change * weights[:, None, None, None] / scale
        return stems.index_add(0, torch.tensor(items).to(stems.device), change)


def _images(mixture: Mixture, stems: Tensor, framing: Framing, iterations: int) -> Tensor:
    spectrum = Spectrum(mixture, framing)
    power = magnitude(spectrum.stft.whole(stems)).square().mean(2)
    mask = spectrum.mask(power[:, 0, 0])
    images = guided_images(spectrum.values, power, iterations=iterations, mask=mask)
    audio = spectrum.stft.inverse(images, length=spectrum.length)
    return trimmed(audio * mixture.waveform.any(-1)[:, None, :, None], mixture.lengths)


def _overlap(stems: Tensor, rate: int) -> Tensor:
    """``(batch,)``: the error that a Wiener filter expects of such stems, over their energy."""
    power = magnitude(Framing(seconds=0.064)(rate).whole(stems)).square().sum(2)
    total = power.sum(1)
    errors = total - power.square().sum(1) / (total + 1e-15)
    return errors.sum((1, 2)).relu() / (total.sum((1, 2)) + 1e-15)


def quadrature(mixture: Mixture) -> Tensor:
    """``(batch,)``: the imaginary part of the coherence between channels, from 0 to 1.

    Panning leaves the channels in phase, so that it is zero. A delay or a room does not.
    """
    rate = mixture.sample_rate
    x, stft = mixture.waveform, Framing(seconds=0.128, overlap=0.5)(rate)
    x = stft(x / (x.abs().amax((1, 2), keepdim=True) + 1e-20))[..., : 4000 * stft.n_fft // rate, :]
    x = x.transpose(1, 2).contiguous()
    products = x @ x.mH
    sizes = products.real.diagonal(dim1=2, dim2=3).sqrt()
    both = (sizes[..., None] * sizes[..., None, :]).triu(1)
    # Each band weighs by its amplitude, so that the bass, in phase everywhere, does not decide.
    weights = (both + 1e-12) ** -0.6 * (both > 0)
    return (products.imag.abs() * weights).sum((1, 2, 3)) / (
        (both * weights).sum((1, 2, 3)) + 1e-20
    )
