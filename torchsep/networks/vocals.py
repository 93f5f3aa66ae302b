"""The network that finds the singing in a song: its share of each bin, and its pitch."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.moving import moving_average
from torchsep.dsp.stft import Framing, magnitude
from torchsep.errors import check_count
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import in_stretches, unit
from torchsep.networks.unet import Level, block

RATE, BINS = 16000, 512
#: The pitches are thirds of a semitone from 65 Hz to 1.2 kHz.
LOWEST, STEPS, PITCHES = 65.4, 36, 152
_ORDERS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14)
_CUES = 6
_FOLD = 4  # neighbouring bins that go into the channels of one band
_LEAST = 1e-12  # a product of two smaller numbers might be denormal, which stalls a CPU


@dataclass(frozen=True)
class Singing:
    """Logits of the voice's `mask` and of a `draft` of it, ``(batch, frame, bin)``.

    Those of its `pitch` are ``(batch, frame, PITCHES + 1)``, and the last is for none.
    """

    mask: Tensor
    draft: Tensor
    pitch: Tensor


def cues(spectrogram: Tensor, counts: Sequence[int] | None = None) -> Tensor:
    """``(batch, frame, bin, cue)`` from complex ``(batch, channel, freq, frame)``.

    The cues are the level, how much of it lies off centre, and the bend of the phase along time
    and along frequency. A voice never holds its pitch as still as most instruments do.
    """
    x = spectrogram.mT[..., :BINS]
    x = pad(x, (0, BINS - x.shape[-1]))
    middle = x.mean(1)
    size, total = magnitude(middle), magnitude(x).square().mean(1)
    power = total.mean(-1)
    frames = power.new_tensor(counts)[:, None] if counts else power.shape[-1]
    nearby = moving_average(power, 201, counts) + 0.01 * power.sum(-1, True) / frames + 1e-24
    level = (total / nearby[..., None] + 1e-5).log() / 8 + 0.5
    aside = (1 - size.square() / (total + 1e-5 * nearby[..., None])).relu() * (total > 0)
    aside = aside.add(1e-3).sqrt()
    phase = middle * (1 / (size + 3e-3 * nearby[..., None].sqrt()))
    around = pad(phase, (0, 0, 1, 1))
    along_time = around[:, 2:] * around[:, :-2] * phase.conj().square()
    along_frequency = pad(
        phase[..., 2:] * phase[..., :-2] * phase[..., 1:-1].conj().square(), (1, 1)
    )
    bends = map(torch.view_as_real, (along_time, along_frequency))
    return torch.cat([level[..., None], aside[..., None], *bends], -1)


def _level(width: int, deeper: int, inner: nn.Module, dilation: int) -> nn.Module:
    """A `Level` with a quarter of the bands, between two convolutions."""
    after = block(width, dilation=dilation)
    return nn.Sequential(block(width), Level(width, 4, deeper, inner), after)


class VocalNetwork(Model):
    """A U-Net drafts a mask, the pitch is read from what it keeps, and its comb refines it."""

    kind = "vocals"
    #: How many frames it sees each way.
    reach = 64
    places: Tensor
    combs: Tensor

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 4))
        self.framing = Framing(seconds=2 * BINS / RATE, overlap=0.6875)
        whole = [block(5 * width, (3, 1), step) for step in (1, 3, 9, 27, 2)]  # a second each way
        bottom = Level(3 * width, BINS // _FOLD // 16, 5 * width, *whole)
        self.listen = unit(_FOLD * _CUES, width, (1, 3))
        self.register = nn.Parameter(torch.zeros(BINS // _FOLD, width))
        self.unet = _level(width, 2 * width, _level(2 * width, 3 * width, bottom, 3), 2)
        self.draft = nn.Linear(width, _FOLD)
        self.follow = nn.Sequential(unit(2 * len(_ORDERS), 16, (1, 3)), block(16, dilation=2))
        self.salience, self.rest = nn.Linear(16, 1), nn.Linear(width, 1)
        self.hint = nn.Linear(3 * _FOLD, width)
        self.mend = block(width)
        self.decide = nn.Linear(width, _FOLD)

        hertz = LOWEST * 2 ** (torch.arange(PITCHES)[:, None] / STEPS)
        bins = torch.arange(BINS) * RATE / 2 / BINS
        partials = (hertz * torch.tensor(_ORDERS)).flatten()
        self.register_buffer("places", (partials * 2 * BINS / RATE).clamp_max(BINS - 1), False)
        distance = (bins - hertz * (bins / hertz).round().clamp_min(1)).abs()
        spreads = (distance / (width + 0.004 * bins) for width in (10, 24))
        combs = [torch.exp(-0.5 * spread.square()).clamp_min(_LEAST) for spread in spreads]
        self.register_buffer("combs", torch.stack(combs, -1).flatten(1), False)

    def hear(
        self, spectrogram: Tensor, counts: Sequence[int] | None = None
    ) -> tuple[Tensor, Tensor]:
        """The voice's mask ``(batch, freq, frame)`` and the logits of `Singing.pitch`.

        `spectrogram` is complex ``(batch, channel, freq, frame)`` by `framing`, at any rate. Above
        8 kHz the mask is that of the top octave, where the voice's breath and sibilants also lie.
        """

        def both(cues: Tensor) -> Tensor:
            found = self(cues)
            return torch.cat([found.mask.sigmoid(), found.pitch], -1)

        heard = in_stretches(
            both, cues(spectrogram, counts).to(self.combs.dtype), self.reach, counts
        )
        mask, pitch = heard.to(spectrogram.real.dtype).tensor_split([BINS], -1)
        if (more := spectrogram.shape[-2] - BINS) > 0:
            top = slice(5 * BINS // 8, 15 * BINS // 16)
            power = magnitude(spectrogram[..., top, :]).square().mean(1).mT + 1e-30
            share = (mask[..., top] * power).sum(-1, keepdim=True) / power.sum(-1, keepdim=True)
            mask = torch.cat(
                [mask[..., : top.stop], share.expand(-1, -1, more + BINS - top.stop)], -1
            )
        return mask[..., : spectrogram.shape[-2]].mT, pitch

    def forward(self, cues: Tensor) -> Singing:
        batch, frames = cues.shape[:2]
        x = self.listen(cues.reshape(batch, frames, BINS // _FOLD, -1).permute(0, 3, 1, 2))
        x = self.unet(x + self.register.T[:, None].to(x.dtype)).permute(0, 2, 3, 1)
        draft = self.draft(x).flatten(2)

        share, level = draft.sigmoid(), cues[..., 0].to(draft.dtype)
        followed = self.follow(self._harmonics(share * (level + 0.5).relu(), level)).permute(
            0, 2, 3, 1
        )
        pitch = torch.cat([self.salience(followed)[..., 0], self.rest(x.mean(2))], -1)

        chances = pitch.softmax(-1)[..., :-1].clamp_min(_LEAST)
        comb = (chances @ self.combs).view(batch, frames, x.shape[2], -1)
        x = x + self.hint(torch.cat([comb, level.view(*comb.shape[:3], -1)], -1))
        refined = self.mend(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        return Singing(draft + self.decide(refined).flatten(2), draft, pitch)

    def _harmonics(self, *spectra: Tensor) -> Tensor:
        """A map over the pitches, of each ``(batch, frame, bin)`` at their harmonics."""
        rows, places = torch.cat(spectra, -1), self.places.view(PITCHES, 1, -1)
        low = places.long().clamp_max(BINS - 2)
        index = low + BINS * torch.arange(len(spectra), device=low.device)[:, None]
        weights = (places - low).to(rows.dtype).expand(index.shape).flatten()
        index = index.flatten().expand(*rows.shape[:2], -1)
        read = rows.gather(2, index).lerp(rows[..., 1:].gather(2, index), weights)
        return read.unflatten(2, (PITCHES, -1)).permute(0, 3, 1, 2)


def pitch_step(hertz: Tensor) -> Tensor:
    """Where a frequency lies among the network's pitches."""
    return STEPS * (hertz.clamp_min(1).log2() - math.log2(LOWEST))
