"""What the convolutional networks share. Maps are ``(batch, channel, frame, band)``."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


def unit(
    inputs: int, outputs: int, size: tuple[int, int] = (3, 3), dilation: tuple[int, int] = (1, 1)
) -> nn.Sequential:
    """A convolution that keeps the map's size, a batch norm and a rectifier."""
    padding = (dilation[0] * (size[0] // 2), dilation[1] * (size[1] // 2))
    convolution = nn.Conv2d(inputs, outputs, size, 1, padding, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Residual(nn.Sequential):
    """Adds its input to what its layers make of it."""

    def forward(self, x: Tensor) -> Tensor:
        return x + super().forward(x)


def in_stretches(network: Callable[[Tensor], Tensor], x: Tensor, reach: int) -> Tensor:
    """`network` of ``(batch, frame, ...)``, a stretch at a time, so that memory stays bounded.

    It must see no further than `reach` frames each way; then the result is that of one call.
    """
    size, length = 16 * reach, x.shape[1]
    found = []
    for start in range(0, length, size):
        first = max(0, start - reach)
        found.append(network(x[:, first : start + size + reach])[:, start - first :][:, :size])
    return torch.cat(found, 1)
