"""What the convolutional networks share. Maps are ``(batch, channel, frame, band)``."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d

from torchsep.dsp.pieces import pieces
from torchsep.dsp.segments import within
from torchsep.kernels.dispatch import convolution_kernel

_inside: ContextVar[Tensor | None] = ContextVar("inside", default=None)


@contextmanager
def padding(inside: Tensor | None) -> Iterator[None]:
    """Within the block each `unit` sees only the frames that are `inside` ``(batch, frame)``.

    So an item of a padded batch ends in zeros, just as it would alone.
    """
    token = _inside.set(inside)
    try:
        yield
    finally:
        _inside.reset(token)


class _Unit(nn.Sequential):
    """At inference the norm is folded into the convolution, which saves a pass over the map."""

    skips = False

    def forward(self, x: Tensor) -> Tensor:
        if (inside := _inside.get()) is not None and self[0].kernel_size[0] > 1:  # type: ignore[index]
            x = x * inside.to(x.dtype)[:, None, :, None]
        if self.training:
            return x + super().forward(x) if self.skips else super().forward(x)
        conv, (weight, bias) = cast(Any, self[0]), _weights(self)
        if kernel := convolution_kernel(x, weight, bias):
            return kernel(x, weight, bias, conv.dilation, self.skips)
        y = conv2d(x, weight, bias, 1, conv.padding, conv.dilation).relu_()
        return plus(y, x) if self.skips else y


def _weights(layers: nn.Module) -> tuple[Tensor, Tensor]:
    """Those of a `unit`'s convolution, with its norm folded in."""
    conv, norm, _ = cast(Any, layers)
    scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
    return conv.weight * scale[:, None, None, None], norm.bias - scale * norm.running_mean


class Residual(_Unit):
    """Adds its input to what the layers of a `unit` make of it."""

    skips = True


def unit(
    inputs: int, outputs: int, size: tuple[int, int] = (3, 3), dilation: tuple[int, int] = (1, 1)
) -> nn.Sequential:
    """A convolution that keeps the map's size, a batch norm and a rectifier."""
    padding = (dilation[0] * (size[0] // 2), dilation[1] * (size[1] // 2))
    convolution = nn.Conv2d(inputs, outputs, size, 1, padding, dilation, bias=False)
    return _Unit(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def recurred(lstm: nn.LSTM, x: Tensor, state: Any = None) -> tuple[Tensor, Any]:
    """What `lstm` gives. Under autocast cuDNN takes float16 even for bfloat16, so not there."""
    with torch.autocast("cuda", enabled=False) if x.is_cuda else nullcontext():
        found, state = lstm(x.to(next(lstm.parameters()).dtype) if x.is_cuda else x, state)
    return found, state


def plus(x: Tensor, more: Tensor) -> Tensor:
    """`x` + `more`. Where no gradient needs `x`, it is overwritten, which saves a new map."""
    return x + more if x.requires_grad or more.requires_grad else x.add_(more)


def in_stretches(
    network: Callable[[Tensor], Tensor], x: Tensor, reach: int, counts: Sequence[int] | None = None
) -> Tensor:
    """`network` of ``(batch, frame, ...)``, a stretch at a time, so that memory stays bounded.

    It must see no further than `reach` frames each way; then the result is that of one call.
    `counts` are the frames of each item of a padded batch.
    """
    found, inside = [], None if counts is None else within(counts, x.movedim(1, -1))
    for piece in pieces([x.movedim(1, -1)], max(16 * reach, 800) + 2 * reach, 2 * reach):
        with padding(None if inside is None else inside[:, piece.start : piece.end]):
            found.append(network(piece.samples.movedim(-1, 1))[:, piece.core(2 * reach)])
    return torch.cat(found, 1) if found[1:] else found[0]


def folded(x: Tensor, bands: int) -> Tensor:
    """A map with this many bands, and more or fewer channels to make up for it."""
    return x.permute(0, 2, 3, 1).reshape(len(x), x.shape[2], bands, -1).permute(0, 3, 1, 2)
