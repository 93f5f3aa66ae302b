"""Blocks of any size in, and stems of the same size out."""

import math

import torch
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.errors import InputError
from torchsep.separation.live.splitter import Splitter
from torchsep.separation.naming import Outputs

_AT_ONCE = 128  # hops; a longer block goes through in several steps, so that memory is bounded
_LOUDEST = 2.0**31  # the squares of larger samples would overflow, and stay in the state


class Stream:
    """What `torchsep.stream` gives. Call it with each block in turn.

    Attributes:
        names: Of the stems.
        latency: The samples by which the stems are late.
    """

    _state: list[Tensor]
    _waiting: Tensor  # the samples of a hop that is not yet whole
    _ready: Tensor  # the stems that are not yet due

    def __init__(
        self, splitter: Splitter, outputs: Outputs, channels: int, device: torch.device | None
    ) -> None:
        self.names, self.latency = outputs.names, splitter.delay + splitter.hop - 1
        self._splitter, self._outputs = splitter.eval(), outputs
        self._step, self._channels, self._device = splitter.stepper(channels), channels, device
        self._batch: tuple[int, ...] | None = None
        for _ in range(3):  # so that the first real blocks are not slow
            self(torch.zeros(channels, splitter.hop))
        self.flush()

    @entrance("block")
    def __call__(self, block: Tensor) -> Tensor:
        """``(..., channel, n)`` to ``(..., stem, channel, n)``. NaN is taken as silence."""
        block = block[None] if block.ndim == 1 else block
        if self._batch is None and block.shape[-2:-1] == (self._channels,):
            self._begin(block)
        if block.shape[:-1] != (wanted := (*(self._batch or ()), self._channels)):
            raise InputError(
                f"this stream takes blocks of shape ({', '.join(map(str, wanted))}, n), not "
                f"{tuple(block.shape)}; put time last, and make the stream with the right channels"
            )
        count, hop = block.shape[-1], self._splitter.hop
        with torch.inference_mode():
            heard = block.to(self._waiting).nan_to_num(0, 0, 0).clamp_(-_LOUDEST, _LOUDEST)
            heard = torch.cat([self._waiting, heard.reshape(*self._waiting.shape[:2], count)], -1)
            whole, found = heard.shape[-1] // hop * hop, [self._ready]
            for some in heard[..., :whole].split(_AT_ONCE * hop, -1) if whole else ():
                stems, self._state = self._step(some, self._state)
                found.append(self._outputs(stems.transpose(0, 1)))
            ready = torch.cat(found, -1)
            self._waiting, self._ready = heard[..., whole:].clone(), ready[..., count:].clone()
        stems = ready[..., :count].transpose(0, 1).to(block, copy=True)
        return stems.reshape(*block.shape[:-2], len(self.names), self._channels, count)

    def flush(self) -> Tensor:
        """The last `latency` samples. The next block begins a new recording."""
        shape = (*(self._batch or ()), self._channels, self.latency)
        stems = self(self._like.new_zeros(shape))
        self._batch = None
        return stems

    def _begin(self, block: Tensor) -> None:
        self._batch, self._like = tuple(block.shape[:-2]), block.new_empty(0)
        window = self._splitter.to(self._device or block.device).analysis
        items = math.prod(self._batch), self._channels
        self._state = []
        self._waiting = window.new_zeros(*items, 0)
        self._ready = window.new_zeros(len(self.names), *items, self._splitter.hop - 1)
