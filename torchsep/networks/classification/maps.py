"""A small convolutional network on the spectrogram of a window. It sees what a summary loses."""

import math
import sys
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchsep.dsp.scales import bin_frequencies, pooling
from torchsep.dsp.segments import scaled
from torchsep.dsp.stft import magnitude, stft
from torchsep.errors import check_count
from torchsep.features.harmonics import RATE, heard
from torchsep.networks.classification.base import InstrumentClassifier
from torchsep.networks.classification.windows import loudest_windows

#: The bands of a map, and how many bels its lowest level is below its highest.
BANDS, DEPTH = 128, 7
_SIZE, _HOP = 1024, 400
_HIDDEN = 192
#: Each layer's channels, in widths, its size and its stride.
_GRAINS = (1, (5, 5), (2, 2)), (2, (3, 3), (2, 2)), (4, (3, 3), (2, 2)), (5, (3, 3), (1, 2))
_PATCHES = (2, (6, 8), (4, 4)), (3, (3, 3), (1, 2)), (4, (3, 3), (2, 1)), (5, (3, 3), (1, 2))


class LevelMaps(nn.Module):
    """From ``(batch, time)`` at 16 kHz to ``(batch, frame, BANDS)``, in bels below the peak."""

    pooling: Tensor

    def __init__(self) -> None:
        super().__init__()
        centres = torch.linspace(math.log(250), math.log(7900), BANDS).exp() - 200
        bins = bin_frequencies(_SIZE // 2 + 1, RATE, centres)
        self.register_buffer("pooling", pooling(centres, bins).T, False)

    def forward(self, windows: Tensor) -> Tensor:
        spectra = stft(windows, torch.hann_window(_SIZE).to(windows), _HOP).mT[:, :-1]
        powers = magnitude(spectra).square() @ self.pooling
        return (powers / (powers.amax((1, 2), keepdim=True) + 1e-20) + 1e-8).log10()


class MapNetwork(nn.Module):
    """From `LevelMaps` to logits. It pools textures over time, with and without their place.

    With `patches` its first filters are larger and further apart, and the next are more.
    """

    def __init__(self, width: int, classes: int, *, patches: bool = False) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        inputs = 2
        for outputs, size, stride in _PATCHES if patches else _GRAINS:
            padding = (size[0] - stride[0] + 1) // 2, (size[1] - stride[1] + 1) // 2
            layers.append(nn.Conv2d(inputs, outputs * width, size, stride, padding, bias=False))
            layers += nn.BatchNorm2d(inputs := outputs * width), nn.ReLU(inplace=True)
        self.textures = nn.Sequential(*layers)
        self.spectra = nn.Sequential(
            nn.Dropout(0.1),
            _AllBands(5 * width, _HIDDEN, (1, BANDS // 16), bias=False),
            nn.BatchNorm2d(_HIDDEN),
            nn.ReLU(),
        )
        self.dropout, self.head = nn.Dropout(0.2), nn.Linear(2 * _HIDDEN + 5 * width, classes)

    def forward(self, maps: Tensor) -> Tensor:
        maps = maps.clamp_min(-DEPTH)
        x = torch.stack([maps / 2 + 2, 0.8 * (maps - maps.mean(1, keepdim=True))], -1)
        textures = self.textures(x.permute(0, 3, 1, 2))
        spectra = self.spectra(textures)[..., 0]
        pooled = torch.cat([spectra.mean(2), spectra.amax(2), textures.mean((2, 3))], 1)
        logits: Tensor = self.head(self.dropout(pooled))
        return logits


class MapClassifier(InstrumentClassifier):
    """One `MapNetwork` on every window. It averages chances, so a class in a single one shows."""

    kind, takes_padding = "convolutional", True

    def __init__(self, classes: Sequence[str], *, width: int) -> None:
        super().__init__(classes, width=check_count("width", width))
        self.levels, self.network = LevelMaps(), MapNetwork(width, len(classes))

    def chances(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Tensor:
        mono = heard(waveform, sample_rate, RATE, lengths).to(self.levels.pooling.dtype)
        windows, weights = loudest_windows(mono, scaled(lengths, sample_rate, RATE), sys.maxsize)
        chances = torch.cat([self.network(self.levels(some)) for some in windows]).softmax(-1)
        return (weights @ chances.unflatten(0, (len(weights), -1))).view(*mono.shape[:-1], -1)


class _AllBands(nn.Conv2d):
    """A filter as wide as its map is one matrix product, which trains several times as fast."""

    def forward(self, x: Tensor) -> Tensor:
        rows, weight = (own.permute(0, 2, 3, 1).flatten(2) for own in (x, self.weight))
        return (rows @ weight[:, 0].T).mT[..., None]
