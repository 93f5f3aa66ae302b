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
    """The mean of two opinions.

    One is of convolutions over all stems' bands and their rise, then ever wider ones along time.
    The other sees only each stem's own level, so it is slow to be misled by an unknown kit.
    """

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
        self.peaks = nn.Sequential(
            nn.Conv1d(3, 16, 15, padding=7), nn.ReLU(), nn.Conv1d(16, 1, 5, padding=4, dilation=2)
        )

    def forward(self, cues: Tensor) -> Tensor:
        """Logits ``(batch, frame, piece)`` of a stroke, from `cues`."""
        return self.opinions(cues).mean(0)

    def opinions(self, cues: Tensor) -> Tensor:
        """``(2, batch, frame, piece)``. Each learns by itself."""
        rise = (cues - pad(cues, (0, 0, 0, 0, 2, 0))[:, :-2]).relu()
        x = torch.cat([cues, 2 * rise], 2).mT.reshape(*cues.shape[:2], BANDS // 4, -1)
        x = max_pool2d(self.listen(x.permute(0, 3, 1, 2)), (1, 2))
        x = x.permute(0, 2, 3, 1).flatten(2)[:, :, None].permute(0, 3, 1, 2)
        together = self.decide(self.follow(self.gather(x))[..., 0].mT)
        levels, flux = cues[:, :, 1:].amax(-1), 6 * rise[:, :, -len(PIECES) :].mean(-1)
        alone = torch.stack([*levels.mT.chunk(2, 1), flux.mT], 2)
        alone = self.peaks(alone.flatten(0, 1)).view(len(cues), len(PIECES), -1).mT
        return torch.stack([together, alone - 3])
