"""A small convolutional network on the spectrogram of a window. It sees what a summary loses."""

import math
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
    """From `LevelMaps` to logits. It pools textures over time, with and without their place."""

    def __init__(self, width: int, classes: int) -> None:
        super().__init__()
        self.textures = nn.Sequential(
            *_layers(2, width, (5, 5), (2, 2)),
            *_layers(width, 2 * width, (3, 3), (2, 2)),
            *_layers(2 * width, 4 * width, (3, 3), (2, 2)),
            *_layers(4 * width, 5 * width, (3, 3), (1, 2)),
        )
        self.spectra = nn.Sequential(
            nn.Dropout(0.1),
            nn.Conv2d(5 * width, _HIDDEN, (1, BANDS // 16), bias=False),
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
    """One `MapNetwork`. It averages chances, not logits, so a class in a single window shows."""

    kind, takes_padding = "convolutional", True

    def __init__(self, classes: Sequence[str], *, width: int) -> None:
        super().__init__(classes, width=check_count("width", width))
        self.levels, self.network = LevelMaps(), MapNetwork(width, len(classes))

    def chances(
        self, waveform: Tensor, sample_rate: int, lengths: Sequence[int] | None = None
    ) -> Tensor:
        mono = heard(waveform, sample_rate, RATE, lengths).to(self.levels.pooling.dtype)
        windows, weights = loudest_windows(mono, scaled(lengths, sample_rate, RATE))
        chances = torch.cat([self.network(self.levels(some)) for some in windows]).softmax(-1)
        return (weights @ chances.unflatten(0, (len(weights), -1))).view(*mono.shape[:-1], -1)


def _layers(
    inputs: int, outputs: int, size: tuple[int, int], stride: tuple[int, int]
) -> list[nn.Module]:
    convolution = nn.Conv2d(inputs, outputs, size, stride, size[0] // 2, bias=False)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
