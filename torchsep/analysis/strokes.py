"""Hear which piece of a drum kit is struck, and when."""

import os
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from torchsep.dsp.moving import moving_maximum
from torchsep.dsp.resample import resample
from torchsep.errors import check_number
from torchsep.features.pitch import vertex
from torchsep.labels.strokes import Strokes
from torchsep.networks.checkpoint import load
from torchsep.networks.layers import in_stretches
from torchsep.networks.strokes import HOP, RATE, StrokeNetwork, cues, stem_levels


@dataclass(frozen=True)
class Hits:
    """Curves ``(piece, frame)``: the log-odds that it is `struck`, and the `level` of its stem."""

    struck: Tensor
    level: Tensor
    hop: float = HOP / RATE


class StrokeDetector(nn.Module):
    """Call it with the stems ``(piece, channel, time)`` of ``method=kit`` and their rate.

    Args:
        checkpoint: From ``torchsep train model=strokes``.
        threshold: The chance, from 0 to 1, that a stroke must have.
    """

    def __init__(
        self, checkpoint: str | os.PathLike[str] = "strokes", *, threshold: float = 0.25
    ) -> None:
        super().__init__()
        self.network = load(checkpoint, StrokeNetwork)
        self.threshold = check_number("the threshold of strokes", threshold, 0.01, 0.99)

    def forward(self, stems: Tensor, sample_rate: int) -> Hits:
        levels = stem_levels(resample(stems.mean(1), sample_rate, RATE)[None])
        heard = cues(levels).to(self.network.decide.weight.dtype)
        struck, level = (
            in_stretches(self.network, heard, self.network.reach)[0].T,
            levels[0].norm(dim=-1).T,
        )
        return Hits(struck.to(level).where(level > 0, -20), level)

    @torch.no_grad()
    def decode(self, hits: Hits) -> Strokes:
        """The peaks. Each piece's loudest stroke gets a velocity of 120."""
        struck, level = hits.struck.cpu().float(), moving_maximum(hits.level.cpu().float(), 3)
        peaks = (struck == moving_maximum(struck, 3)) & (struck.sigmoid() > self.threshold)
        frame, piece = peaks.T.nonzero().T
        near = (frame[:, None] + torch.arange(-1, 2)).clamp(0, struck.shape[1] - 1)
        nudge = vertex(struck[piece[:, None], near], torch.ones_like(near[:, :1]))[:, 0]
        onset = (frame + nudge.clamp(-0.5, 0.5).double()).clamp_min(0) * hits.hop
        # General MIDI players take the amplitude as the square of the velocity.
        velocity = 120 * (level[piece, frame] / (level * peaks).amax(1)[piece]).sqrt()
        order = onset.argsort(stable=True)
        return Strokes(onset[order], piece[order], velocity.round().clamp(1, 127).long()[order])
