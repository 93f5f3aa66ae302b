"""The network that hears which piece of a kit is struck, in the stems of ``method=kit``."""

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, pad

from torchsep.dsp.moving import moving_maximum
from torchsep.dsp.scales import bin_frequencies, pooling
from torchsep.dsp.stft import magnitude, reduced_stft
from torchsep.errors import check_count
from torchsep.labels.strokes import PIECES
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, unit

RATE, HOP, BANDS = 44100, 441, 48
_WINDOW = 1536
_DILATIONS = (1, 2, 4, 8, 16, 32, 1)


def stem_levels(stems: Tensor) -> Tensor:
    """``(batch, frame, piece, band)``: the amplitudes of ``(batch, piece, time)``."""
    centres = 260 * 64 ** torch.linspace(0, 1, BANDS).to(stems) - 220
    window = torch.hann_window(_WINDOW).to(stems) * 4 / _WINDOW
    weights = pooling(centres, bin_frequencies(_WINDOW // 2 + 1, RATE, stems))
    weights = (weights * weights.sum(-1, keepdim=True).rsqrt()).T
    levels = reduced_stft(stems, window, HOP, lambda spectra: magnitude(spectra) @ weights)
    return levels.transpose(1, 2)


def cues(levels: Tensor) -> Tensor:
    """The logarithm of the 60 dB below the loudest sound within 2 s, for the kit and each piece.

    Then the same for each piece against itself, since a hi-hat may lie far below a kick.
    """
    levels = torch.cat([levels.sum(2, keepdim=True), levels], 2)
    loudest = moving_maximum(levels.amax(-1).mT, 2 * RATE // HOP).mT[..., None] + 1e-9
    whole, own = loudest[:, :, :1] / 1000, (loudest + loudest[:, :, :1] / 100)[:, :, 1:] / 100
    return torch.cat([levels / whole, levels[:, :, 1:] / own], 2).log1p() / 3.5


class StrokeNetwork(Model):
    """Convolutions over the bands and their rise, then ever wider ones along time."""

    kind = "strokes"
    #: How many frames it sees each way.
    reach = sum(_DILATIONS) + 4

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 4))
        self.listen = unit(4 * 2 * (2 * len(PIECES) + 1), width // 2, (3, 1))
        self.gather = unit(BANDS // 8 * (width // 2), width, (3, 1))
        blocks = [Residual(*unit(width, width, (3, 1), (step, 1))) for step in _DILATIONS]
        self.follow = nn.Sequential(*(x for own in blocks for x in (own, nn.Dropout2d(0.05))))
        self.decide = nn.Linear(width, len(PIECES))
        nn.init.constant_(self.decide.bias, -3)

    def forward(self, cues: Tensor) -> Tensor:
        """Logits ``(batch, frame, piece)`` of a stroke, from `cues`."""
        rise = (cues - pad(cues, (0, 0, 0, 0, 2, 0))[:, :-2]).relu()
        x = torch.cat([cues, 2 * rise], 2).mT.reshape(*cues.shape[:2], BANDS // 4, -1)
        x = max_pool2d(self.listen(x.permute(0, 3, 1, 2)), (1, 2))
        x = x.permute(0, 2, 3, 1).flatten(2)[:, :, None].permute(0, 3, 1, 2)
        return self.decide(self.follow(self.gather(x))[..., 0].mT)
