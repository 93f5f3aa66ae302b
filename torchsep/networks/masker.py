"""A recurrent network that takes a mixture and returns a mask for each instrument."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.errors import check_count
from torchsep.networks.instruments import MelModel
from torchsep.networks.layers import recurred

_CUDNN_FRAMES = 65_535  # the longest sequence that it takes


@dataclass(frozen=True)
class Heard:
    """The network's `states` ``(batch, frame, hidden)``, and `cues` ``(batch, 2, frame, band)``."""

    states: Tensor
    cues: Tensor

    def every(self, frames: int) -> "Heard":
        return Heard(self.states[:, ::frames], self.cues[:, :, ::frames])


class Masker(MelModel):
    """A bidirectional LSTM on mel bands, which may be told what is playing."""

    kind = "masker"

    def __init__(self, *, bands: int, hidden: int, **settings: Any) -> None:
        super().__init__(bands=bands, hidden=hidden, **settings)
        count = len(self.instruments)
        self.encode = nn.Linear(2 * bands + count, check_count("hidden", hidden, 2))
        self.norm = nn.LayerNorm(hidden)
        self.recur = nn.LSTM(hidden, hidden // 2, batch_first=True, bidirectional=True)
        self.mix = nn.Linear(hidden + 2 * (hidden // 2), hidden)
        self.decode = nn.Parameter(torch.randn(count, hidden, bands) * 0.3 / hidden**0.5)
        # For each instrument and band: a bias, and the weights of the band's own two cues.
        self.local = nn.Parameter(torch.zeros(count, 3, 1, bands))

    def forward(self, power: Tensor, playing: Tensor) -> Heard:
        """Listen to a mixture.

        Args:
            power: ``(batch, frame, band)``, without the bands above half the sample rate.
            playing: ``(batch, instrument)``, one for those that play, or all zero if unknown.
        """
        count, mean = (
            power.shape[-1],
            power.sum(-1, keepdim=True).mean(1, keepdim=True) / self.scale.bands,
        )
        level = (
            pad(power / mean.where(mean > 0, 1), (0, self.scale.bands - count)) + 1e-5
        ).log() / 4
        rise = 2 * level.diff(dim=1, prepend=level[:, :1])
        hint = playing[:, None].expand(-1, level.shape[1], -1)
        x = self.norm(self.encode(torch.cat([level + 1, rise, 2 * hint], -1))).relu()
        states = self.mix(torch.cat([x, self._recur(x)], -1)).relu()
        return Heard(
            states, torch.stack([level - level.mean(1, keepdim=True), rise], 1)[..., :count]
        )

    def _recur(self, x: Tensor) -> Tensor:
        """cuDNN has no backward pass in eval mode, which here changes nothing else."""
        self.recur.train(torch.is_grad_enabled())
        with (
            torch.backends.cudnn.flags(enabled=False)
            if x.shape[1] > _CUDNN_FRAMES
            else nullcontext()
        ):
            return recurred(self.recur, x)[0]

    def logits(self, heard: Heard, instruments: Tensor) -> Tensor:
        """``(batch, source, frame, band)`` for these indices. Their softmax is the masks."""
        count = heard.cues.shape[-1]
        bias, *weights = self.local[instruments][..., :count].unbind(2)
        logits = heard.states[:, None] @ self.decode[instruments][..., :count] + bias
        for weight, cue in zip(weights, heard.cues.split(1, 1), strict=True):
            logits = logits.addcmul(weight, cue)
        return 3 * logits

    def everyone(self, batch: int) -> Tensor:
        """The indices of all instruments, for each item."""
        return torch.arange(len(self.instruments), device=self.decode.device).expand(batch, -1)

    def playing(self, instruments: Tensor) -> Tensor:
        """Indices ``(batch, source)`` as `forward` takes them."""
        return (instruments[..., None] == self.everyone(1)).any(1).to(self.decode.dtype)
