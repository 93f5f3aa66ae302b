"""The parts of the U-Nets. Maps are ``(batch, channel, frame, band)``."""

import torch
from torch import Tensor, nn

from torchsep.networks.layers import Residual, folded, recurred, unit


class AcrossBands(nn.Module):
    """Two linear layers along frequency, which link harmonics (Choi et al. 2020)."""

    def __init__(self, width: int, bands: int) -> None:
        super().__init__()
        self.narrow, self.widen = (
            nn.Conv1d(bands, bands // 2, 1, bias=False),
            nn.Conv1d(bands // 2, bands, 1, bias=False),
        )
        self.norm = nn.BatchNorm2d(width)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.permute(0, 2, 3, 1).flatten(0, 1)
        hidden = self.narrow.weight[..., 0].expand(len(rows), -1, -1).bmm(rows).relu_()
        rows = self.widen.weight[..., 0].expand(len(rows), -1, -1).bmm(hidden)
        return x + self.norm(rows.unflatten(0, (len(x), -1)).permute(0, 3, 1, 2))


class AcrossTime(nn.Module):
    """One bidirectional LSTM for every band (Luo and Yu 2023)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.out = nn.BatchNorm2d(width), nn.Conv2d(width, width, 1)
        self.lstm = nn.LSTM(width, width // 2, bidirectional=True)

    def forward(self, x: Tensor) -> Tensor:
        rows = self.norm(x).permute(2, 0, 3, 1).flatten(1, 2)
        maps = recurred(self.lstm, rows)[0].unflatten(1, (len(x), -1)).permute(1, 3, 0, 2)
        return x + self.out(maps.contiguous(memory_format=torch.channels_last))


class Level(nn.Module):
    """Adds what `inner` makes of a map with `fold` times fewer bands and `deeper` channels."""

    def __init__(self, width: int, fold: int, deeper: int, *inner: nn.Module) -> None:
        super().__init__()
        self.fold = fold
        self.layers = nn.Sequential(
            unit(fold * width, deeper, (1, 1)), *inner, nn.Conv2d(deeper, fold * width, 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + folded(self.layers(folded(x, x.shape[-1] // self.fold)), x.shape[-1])


def block(width: int, size: tuple[int, int] = (3, 3), dilation: int = 1) -> nn.Module:
    """A residual convolution, dilated in time."""
    return Residual(*unit(width, width, size, (dilation, 1)))
