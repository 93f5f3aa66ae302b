"""The default classifier: a few small networks, each of which left other collections out."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize

from torchsep.dsp.segments import add_at, scaled
from torchsep.errors import check_count
from torchsep.features.harmonics import RATE, heard
from torchsep.features.timbre.fine_structure import fine_structure
from torchsep.features.timbre.frames import HarmonicFrames
from torchsep.features.timbre.statistics import summarise
from torchsep.labels.families import UNKNOWN
from torchsep.networks.classification.base import InstrumentClassifier
from torchsep.networks.classification.maps import LevelMaps, MapNetwork
from torchsep.networks.classification.windows import loudest_windows

#: The values that `describe` gives for one.
SUMMARY = 1060
_HIDDEN = 16  # the length of a hidden layer in the embedding, where the summary has about 32
_STRANGENESS = 16  # of a checkpoint that states none
_VOTE = 0.3  # the same


class MLPEnsemble(InstrumentClassifier):
    """The mean of several MLPs' logits over the loudest windows, calibrated.

    Args:
        classes: Their names. One may be ``unknown``.
        width: Of each member's two hidden layers.
        left_out: For each member, the ``class/collection`` pairs that it never learned from.
        strangeness: Logits for ``unknown`` per unit of cosine distance from the nearest class.
        map_width: Of a `MapNetwork` beside each MLP. 0 for none.
        patches: See `MapNetwork`.
        map_vote: Its share of a member's logits.
    """

    kind, takes_padding = "ensemble", True
    mean: Tensor
    deviation: Tensor
    sharpness: Tensor
    bias: Tensor
    centres: Tensor
    stranger: Tensor

    def __init__(
        self,
        classes: Sequence[str],
        *,
        width: int,
        left_out: Sequence[Sequence[str]],
        strangeness: float = _STRANGENESS,
        map_width: int = 0,
        patches: bool = False,
        map_vote: float = _VOTE,
    ) -> None:
        super().__init__(classes, width=width, left_out=[list(own) for own in left_out])
        self.strangeness, self.map_vote = strangeness, map_vote
        if strangeness != _STRANGENESS:
            self.settings["strangeness"] = strangeness
        if check_count("map_width", map_width, 0):
            self.settings |= {"map_width": map_width, "patches": patches, "map_vote": map_vote}
        self.features, sizes = (
            HarmonicFrames(),
            (SUMMARY, check_count("width", width), len(classes)),
        )
        self.members = nn.ModuleList(_member(*sizes) for _ in left_out)
        self.levels = LevelMaps()
        self.maps: Any = nn.ModuleList(
            MapNetwork(map_width, len(classes), patches=patches) for _ in left_out if map_width
        )
        self.register_buffer("mean", torch.zeros(SUMMARY))
        self.register_buffer("deviation", torch.ones(SUMMARY))
        self.register_buffer("sharpness", torch.ones(()))
        self.register_buffer("bias", torch.zeros(len(classes)))
        self.register_buffer("centres", torch.zeros(len(left_out), len(classes), width))
        self.register_buffer("stranger", torch.tensor([c == UNKNOWN for c in classes]), False)

    def chances(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Tensor:
        mono = heard(waveform, sample_rate, RATE, lengths)
        return self.calibrated(self.logits(mono, scaled(lengths, sample_rate, RATE)).mean(0))

    def calibrated(self, logits: Tensor) -> Tensor:
        logits = logits + self.stranger * self._best(logits)
        return (self.sharpness * logits + self.bias).softmax(-1)

    @torch.no_grad()
    def centre(self, inputs: Tensor, labels: Tensor, members: Tensor) -> None:
        """Note where each member puts each known class, from the rows that it learned from."""
        for centres, member, own in zip(self.centres.zero_(), self.members, members.T, strict=True):
            rows = (own & ~self.stranger[labels]).nonzero()[:, 0]
            for some in rows.split(4096):
                add_at(centres, labels[some], _passed(member, inputs[some])[0])
        self.centres = normalize(self.centres, dim=-1)

    @torch.no_grad()
    def favour(self, logits: Tensor) -> None:
        """Add these to the known classes, in every member."""
        for *_, head in (member.children() for member in (*self.members, *self.maps)):
            head.get_parameter("bias").add_(logits * ~self.stranger)

    def standardised(self, summaries: Tensor) -> Tensor:
        return ((summaries - self.mean) / self.deviation).clamp(-6, 6)

    def logits(self, mono: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
        """``(member, ..., class)`` for ``(..., time)`` at 16 kHz.

        That of ``unknown`` is its lead over the best class. So windows or members that favour
        different classes do not make it win.
        """
        windows, weights = loudest_windows(mono.to(self.bias.dtype), lengths)
        votes = torch.cat([self._votes(some) for some in windows], 1)
        pooled = weights @ votes.unflatten(1, (len(weights), -1))
        return pooled.view(len(pooled), *mono.shape[:-1], -1)

    @property
    def embedding_size(self) -> int:
        return SUMMARY + self.centres.shape[0] * self.centres.shape[2]

    def embed(self, mono: Tensor, lengths: Sequence[int] | None = None) -> Tensor:
        """``(batch, embedding_size)``: the summary, and each member's last hidden layer."""
        inputs, weights = self.windows(mono, lengths)
        hidden = (normalize(_passed(own, inputs)[0], dim=-1) for own in self.members)
        return (weights @ torch.cat([inputs, *(_HIDDEN * own for own in hidden)], -1))[:, 0]

    def windows(self, mono: Tensor, lengths: Sequence[int] | None = None) -> tuple[Tensor, Tensor]:
        """The loudest as ``(batch, window, SUMMARY)``, and weights ``(batch, 1, window)``."""
        windows, weights = loudest_windows(mono.to(self.bias.dtype), lengths)
        inputs = self.standardised(torch.cat([describe(self.features, some) for some in windows]))
        return inputs.unflatten(0, (len(weights), -1)), weights

    def _votes(self, windows: Tensor) -> Tensor:
        """``(member, window, class)``."""
        inputs = self.standardised(describe(self.features, windows))
        each = zip(*(_passed(own, inputs) for own in self.members), strict=True)
        hidden, logits = map(torch.stack, each)
        if self.maps:
            maps = self.levels(windows)
            logits = logits.lerp(torch.stack([own(maps) for own in self.maps]), self.map_vote)
        nearest = (normalize(hidden, dim=-1) @ self.centres.mT).amax(-1, keepdim=True)
        return logits + self.stranger * (self.strangeness * (1 - nearest) - self._best(logits))

    def _best(self, logits: Tensor) -> Tensor:
        return logits.masked_fill(self.stranger, -math.inf).amax(-1, keepdim=True)


def describe(features: HarmonicFrames, windows: Tensor) -> Tensor:
    """``(batch, SUMMARY)`` for ``(batch, WINDOW)``."""
    frames = features(windows)
    return torch.cat([summarise(frames), fine_structure(windows, frames)], -1)


def _member(inputs: int, width: int, classes: int) -> nn.Module:
    return nn.Sequential(
        *(nn.Dropout(0.1), nn.Linear(inputs, width), nn.GELU()),
        *(nn.Dropout(0.3), nn.Linear(width, width), nn.GELU()),
        *(nn.Dropout(0.2), nn.Linear(width, classes)),
    )


def _passed(member: nn.Module, x: Tensor) -> tuple[Tensor, Tensor]:
    """The last hidden layer, and the logits."""
    *body, head = member.children()
    for layer in body:
        x = layer(x)
    return x, head(x)
