"""A small network that corrects stems that were separated blindly, and names them.

Blind components fit the recording at hand, which no network trained on a few drums does. What they
lack is how instruments behave in general: who owns an attack, a decay or a faint partial.
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.errors import check_count
from torchsep.networks.instruments import MelModel

_DILATIONS = ((1, 1), (2, 2), (4, 4), (8, 1), (1, 2))  # in frames and bands
_REACH = 1 + sum(frames for frames, _ in _DILATIONS)
_FRAMES_AT_ONCE = 512
_CUES, _REGIONS, _STATISTICS = 10, 4, 8


class Refiner(MelModel):
    """Convolutions over frames and mel bands, which treat all stems alike, however many.

    The power of stems is ``(batch, stem, frame, band)``, and the mixture's has one stem.
    """

    kind = "refiner"
    mean: Tensor
    deviation: Tensor

    def __init__(self, *, width: int, **settings: Any) -> None:
        super().__init__(width=width, **settings)
        self.first = nn.Conv2d(_CUES, check_count("width", width), 3, padding=1)
        self.blocks = nn.ModuleList(_Block(width, dilation) for dilation in _DILATIONS)
        self.last = nn.Linear(width, 2)
        for parameter in self.last.parameters():  # so that it starts by changing nothing
            nn.init.zeros_(parameter)
        inputs = _STATISTICS * (self.scale.bands // 4)
        self.namer = nn.Sequential(
            nn.Dropout(0.4),
            nn.Linear(inputs, 128),
            nn.ReLU(),
            nn.Dropout(0.3),
            nn.Linear(128, len(self.instruments)),
        )
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))

    def cues(self, stems: Tensor, mixture: Tensor) -> list[Tensor]:
        """What the network sees of each stem, first its mask as a logarithm. They broadcast."""
        level = mixture.mean((-2, -1), keepdim=True)
        stems, mixture = (x / level.where(level > 0, 1) for x in (stems, mixture))
        own, heard = (stems + 1e-6).log(), (mixture + 1e-5).log()
        spectrum = (stems.mean(-2, keepdim=True) + 1e-6).log()
        envelope = (stems + 1e-12).sqrt().sum(-1, keepdim=True)
        envelope = (envelope / envelope.mean(-2, keepdim=True) + 1e-3).log()
        mask = (0.55 * own).log_softmax(1)
        place = torch.arange(stems.shape[-1], device=stems.device) / self.scale.bands
        return [
            mask,
            2 * mask.exp() - 0.6,
            heard / 3 + 1,
            _rise(heard) / 1.5,
            (own - spectrum).clamp_min(-8) / 3 + 0.7,
            envelope,
            2 * _rise(envelope),
            spectrum / 3 + 1,
            2 * spectrum.softmax(1) - 0.6,
            3 * place.to(stems) - 1.5,
        ]

    def forward(self, cues: list[Tensor], frames: slice) -> Tensor:
        """The masks ``(batch, stem, frame, band)`` of these `frames`."""
        mask, *others = (cue[:, :, frames] for cue in torch.broadcast_tensors(*cues))
        x = torch.stack([mask.clamp_min(-6) / 2 + 1, *others], -1)
        x = pad(x, (0, 0, 0, -self.scale.bands % _REGIONS + self.scale.bands - x.shape[-2]))
        x = _convolve(self.first, x).relu()
        for block in self.blocks:
            x = block(x)
        trust, offset = self.last(x)[..., : mask.shape[-1], :].unbind(-1)
        return (mask * (1 + 0.3 * trust) + offset).softmax(1)

    def masks(self, stems: Tensor, mixture: Tensor) -> Tensor:
        """Better masks for all frames, a stretch at a time so that the layers stay small."""
        cues, masks = self.cues(stems, mixture), []
        for start in range(0, stems.shape[2], _FRAMES_AT_ONCE):
            lead = min(start, _REACH)
            stretch = self(cues, slice(start - lead, start + _FRAMES_AT_ONCE + _REACH))
            masks.append(stretch[:, :, lead : lead + _FRAMES_AT_ONCE])
        return torch.cat(masks, 2)

    def describe(self, stems: Tensor) -> Tensor:
        """``(..., feature)``: each stem's spectrum as it sounds, starts and ends, and its decay."""
        power = pad(stems, (0, self.scale.bands // 4 * 4 - stems.shape[-1]))
        power = power.unflatten(-1, (-1, 4)).sum(-1)
        total = power.sum(-1, keepdim=True)
        level = total.mean(-2, keepdim=True).clamp_min(1e-30)
        power, total = power / level, total / level
        shape, loudness, size = (power / (total + 1e-9) + 1e-5).log(), total.sqrt(), power.sqrt()

        def mean(x: Tensor, weights: Tensor) -> Tensor:
            return (x * weights).sum(-2) / (weights.sum(-2) + 1e-12)

        def lasting(lag: int) -> Tensor:
            kept = (size[..., lag:, :] * size[..., :-lag, :]).sum(-2)
            return (kept + 1e-4) / (power.sum(-2) + 1e-4)

        usual = mean(shape, loudness)
        statistics = [
            usual,
            mean((shape - usual[..., None, :]).square(), loudness).sqrt(),
            mean(shape, _rise(loudness).relu().square()),
            mean(shape, _rise(-loudness).relu()),
            (power.mean(-2) + 1e-6).log(),
            (mean(_rise((power + 1e-5).log()).abs(), loudness) + 0.01).log(),
            lasting(2),
            lasting(5),
        ]
        return torch.cat(statistics, -1)

    def name(self, descriptions: Tensor) -> Tensor:
        """The logits of the instruments."""
        return self.namer(((descriptions - self.mean) / self.deviation).clamp(-8, 8))


class _Block(nn.Module):
    """Adds what lies nearby, what the other stems hold there, and what the whole frame holds."""

    def __init__(self, width: int, dilation: tuple[int, int]) -> None:
        super().__init__()
        self.nearby = nn.Conv2d(width, width, 3, padding=dilation, dilation=dilation)
        self.others = nn.Linear(width, width)
        self.frame = nn.Linear(_REGIONS * width, _REGIONS * width)

    def forward(self, x: Tensor) -> Tensor:
        """``(batch, stem, frame, band, width)``."""
        change = _convolve(self.nearby, x) + self.others(x.mean(1, keepdim=True))
        regions = self.frame(x.unflatten(3, (_REGIONS, -1)).mean(4).flatten(3))
        change = change.unflatten(3, (_REGIONS, -1)) + regions.unflatten(3, (_REGIONS, 1, -1))
        return x + change.flatten(3, 4).relu()


def _convolve(layer: nn.Conv2d, x: Tensor) -> Tensor:
    return layer(x.flatten(0, 1).movedim(-1, 1)).movedim(1, -1).unflatten(0, x.shape[:2])


def _rise(x: Tensor) -> Tensor:
    return x.diff(dim=-2, prepend=x[..., :1, :])
