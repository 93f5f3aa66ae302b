"""Layers that hear only the past. Maps are ``(batch, channel, frame, band)``.

What they keep from one call to the next is a list of tensors, in the order in which they ask.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pad
from torch.nn.utils import fuse_conv_bn_eval

from torchsep.networks.bands import Bands
from torchsep.networks.layers import Residual, recurred
from torchsep.networks.unet import AcrossTime

_SPAN = 96  # frames over which a level is averaged; older ones are forgotten altogether
_memory: ContextVar[tuple[Iterator[Tensor], list[Tensor]]] = ContextVar("memory")


@contextmanager
def remembering(state: Sequence[Tensor] = ()) -> Iterator[list[Tensor]]:
    """Go on from `state`, or from silence. The list that it gives fills with the next state."""
    following: list[Tensor] = []
    token = _memory.set((iter(state), following))
    try:
        yield following
    finally:
        _memory.reset(token)


def with_past(x: Tensor, count: int, axis: int) -> Tensor:
    """`x` after the `count` frames that came before it."""
    state, following = _memory.get()
    if (past := next(state, None)) is None:
        x = pad(x, (0, 0) * (x.ndim - 1 - axis) + (count, 0))
    else:
        x = torch.cat([past, x], axis)
    following.append(x.narrow(axis, x.shape[axis] - count, count))
    return x


class RunningBands(Bands):
    """Levels are measured against the last few seconds. Each call repeats two frames."""

    def mean(self, values: Tensor, sounding: Tensor) -> Tensor:
        weights = sounding.to(values)
        rows = torch.cat([weights, weights * values], -1)
        rows = torch.cat([with_past(rows[:, :-2], _SPAN - 1, 1), rows[:, -2:]], 1)
        # A product, since differences of a running sum would lose what follows a loud passage.
        sums = rows.new_ones(values.shape[1], rows.shape[1]).triu_().tril_(_SPAN - 1) @ rows
        return sums[..., 1:] / sums[..., :1].clamp_min(1)


class CausalBlock(nn.Module):
    """A `Residual` that takes the future to be like the present."""

    def __init__(self, block: nn.Module, skips: bool) -> None:
        super().__init__()
        old, self.norm, _ = cast(Any, block)
        size, sides = (2, old.kernel_size[1]), (0, old.padding[1])
        self.conv = nn.Conv2d(
            old.in_channels, old.out_channels, size, 1, sides, old.dilation, bias=False
        )
        past, present, future = old.weight.detach().unbind(2)
        self.conv.weight.data, self.skips = torch.stack([past, present + future], 2), skips

    def forward(self, x: Tensor) -> Tensor:
        conv, step = self.conv, self.conv.dilation[0]
        frames = with_past(x, step, 2)
        if x.shape[2] == 1:  # a dilated convolution is slow to set up
            frames, step = frames[:, :, ::step], 1
        y: Tensor = conv2d(frames, conv.weight, conv.bias, 1, conv.padding, (step, 1))
        y = self.norm(y).relu_()
        return x + y if self.skips else y


class CausalLSTM(nn.Module):
    """An `AcrossTime` whose backward half runs forward too."""

    def __init__(self, layer: AcrossTime) -> None:
        super().__init__()
        self.norm, self.out, width = layer.norm, layer.out, layer.lstm.input_size
        self.lstm = nn.LSTM(width, width)
        for name, weight in self.lstm.named_parameters():
            halves = (getattr(layer.lstm, name + end).detach().chunk(4) for end in ("", "_reverse"))
            joined = torch.block_diag if name.startswith("weight_hh") else lambda *x: torch.cat(x)
            weight.data = torch.cat([joined(*gate) for gate in zip(*halves, strict=True)])

    def forward(self, x: Tensor) -> Tensor:
        state, following = _memory.get()
        rows, past = self.norm(x).permute(2, 0, 3, 1).flatten(1, 2), next(state, None)
        if len(rows) == 1 and past is not None:  # setting up the whole LSTM would take longer
            last = torch.stack(
                torch.lstm_cell(rows[0], past[:, 0].unbind(), *self.lstm.parameters())
            )
            rows, last = last[:1], last[:, None]
        else:
            rows, both = recurred(self.lstm, rows, None if past is None else past.unbind())
            last = torch.stack(both)
        following.append(last)
        maps = rows.unflatten(1, (len(x), -1)).permute(1, 3, 0, 2)
        return x + self.out(maps.contiguous(memory_format=torch.channels_last))


def make_causal(network: nn.Module) -> None:
    """Replace every layer that looks ahead by one that starts from its weights."""
    for name, layer in network.named_children():
        first = next(layer.children(), None)
        if isinstance(layer, AcrossTime):
            setattr(network, name, CausalLSTM(layer))
        elif isinstance(first, nn.Conv2d) and first.kernel_size[0] > 1:
            setattr(network, name, CausalBlock(layer, isinstance(layer, Residual)))
        else:
            make_causal(layer)


def fold_norms(network: nn.Module) -> None:
    """Fold each batch norm into the convolution before it, for good. It can learn no more."""
    for name, layer in network.named_children():
        first, second, *_ = *layer.children(), None, None
        if isinstance(layer, CausalBlock):
            layer.conv, layer.norm = fuse_conv_bn_eval(layer.conv, layer.norm), nn.Identity()
        elif isinstance(first, nn.Conv2d) and isinstance(second, nn.BatchNorm2d):
            setattr(network, name, nn.Sequential(fuse_conv_bn_eval(first, second), nn.ReLU(True)))
        else:
            fold_norms(layer)
