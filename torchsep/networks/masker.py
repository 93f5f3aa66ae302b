"""A recurrent network that takes a mixture and returns a mask for each instrument."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.scales import MelFrequency
from torchsep.errors import check_count
from torchsep.networks.dictionary import InstrumentModel


class Masker(InstrumentModel):
    """A bidirectional GRU on mel bands, which may be told what is playing."""

    kind = "masker"

    def __init__(self, *, bands: int, hidden: int, **settings: Any) -> None:
        super().__init__(bands=bands, hidden=hidden, **settings)
        self.scale, count = MelFrequency(bands=bands), len(self.instruments)
        self.encode = nn.Linear(2 * bands + count, check_count("hidden", hidden))
        self.norm = nn.LayerNorm(hidden)
        self.recur = nn.GRU(hidden, hidden // 2, batch_first=True, bidirectional=True)
        self.mix = nn.Linear(hidden + 2 * (hidden // 2), hidden)
        self.decode = nn.Linear(hidden, count * bands)
        # How each instrument's share of a band follows that band's own prominence and rise.
        self.local = nn.Parameter(torch.zeros(count, 2, bands))

    def forward(self, bands: Tensor, playing: Tensor) -> Tensor:
        """Logits ``(batch, instrument, frame, band)``.

        Args:
            bands: Magnitudes ``(batch, frame, band)``, without the bands above half the rate.
            playing: ``(batch, instrument)``, one for those that play, or all zero if unknown.
        """
        count = bands.shape[-1]
        loud = torch.linalg.vector_norm(bands.detach(), dim=(1, 2), keepdim=True)
        loud = loud / (bands.shape[1] * self.scale.bands) ** 0.5
        level = (
            pad(bands / loud.where(loud > 0, 1), (0, self.scale.bands - count)).add(3e-3).log() / 2
        )
        rise = 2 * level.diff(dim=1, prepend=level[:, :1])
        hint = playing[:, None].expand(-1, level.shape[1], -1)
        x = self.norm(self.encode(torch.cat([level + 1, rise, 2 * hint], -1))).relu()
        x = self.mix(torch.cat([x, self.recur(x)[0]], -1)).relu()
        logits = self.decode(x).unflatten(-1, (len(self.instruments), -1)).transpose(1, 2)
        prominence = level - level.mean(1, keepdim=True)
        for weight, feature in zip(self.local.unbind(1), (prominence, rise), strict=True):
            logits = logits + weight[:, None] * feature[:, None]
        return 3 * logits[..., :count]
