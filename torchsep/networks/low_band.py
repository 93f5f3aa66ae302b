"""A network for the lowest bins of a song, where most of its energy and most errors lie."""

from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.errors import SettingError, check_count
from torchsep.networks.bands import FEATURES, Bands, power
from torchsep.networks.layers import unit
from torchsep.networks.unet import AcrossBands, AcrossTime, Level, block

#: The bins that it splits, and those that it listens to.
BINS, HEARD = 32, 256
_AROUND = ((96, 1), (40, 4))
_TAPS = 6


class LowBandNetwork(nn.Module):
    """A U-Net with a place for every bin.

    Kick and bass share bins, which no mask can part. So it also filters: a stem's bin gets complex
    shares of its four neighbours and of the other channel (after Mack and Habets 2020).
    """

    def __init__(self, stems: int, width: int, like: Bands) -> None:
        super().__init__()
        if like.n_fft < 2 * HEARD:
            raise SettingError(f"low_width needs an n_fft of {2 * HEARD} or more; or set it to 0")
        self.bins, self.around = replace(like, runs=[(BINS, 1)]), replace(like, runs=_AROUND)
        top, middle, low = check_count("low_width", width, 4), 8 * width // 5, 3 * width
        self.context = nn.Sequential(
            unit(2 * sum(count for count, _ in _AROUND), 2 * top, (3, 1)),
            nn.Conv2d(2 * top, top, 1),
        )
        self.listen = unit(FEATURES + 4, top)
        self.register = nn.Parameter(torch.zeros(top, 1, BINS))
        whole = Level(low, BINS // 8, 4 * top, *(block(4 * top, (3, 1), n) for n in (1, 3, 9)))
        bottom = Level(middle, 4, low, AcrossTime(low), whole, AcrossTime(low))
        self.unet = nn.Sequential(
            block(top),
            AcrossBands(top, BINS),
            Level(top, 2, middle, block(middle), bottom, block(middle, dilation=2)),
            block(top),
        )
        self.decide, self.taps = nn.Linear(top, stems), nn.Linear(top, stems * _TAPS * 2)
        for weight in self.taps.parameters():
            nn.init.zeros_(weight)

    def forward(self, spectra: Tensor) -> Tensor:
        """Complex ``(batch, 2, frame, bin)`` to its stems ``(batch, stem, 2, frame, BINS)``."""
        return self.filtered(pad(spectra[..., : BINS + 1], (0, 0, 1, 1)), *self.features(spectra))

    def filtered(self, spectra: Tensor, own: Tensor, around: Tensor) -> Tensor:
        """The same by its `features`, for `spectra` that have one more frame at either end."""
        own, around = own.to(self.register.dtype), around.to(self.register.dtype)
        x = self.listen(own.permute(0, 3, 1, 2))
        x = x + self.context(around[:, :, None].permute(0, 3, 1, 2)) + self.register.to(x.dtype)
        x = self.unet(x).permute(0, 2, 3, 1)
        logits, taps = (
            layer(x).to(spectra.real.dtype).permute(0, 3, 1, 2).contiguous()
            for layer in (self.decide, self.taps)
        )
        taps = 0.3 * taps.unflatten(1, (2, -1, _TAPS))
        filters = torch.complex(*(taps - taps.mean(2, keepdim=True)).unbind(1))
        padded, own = pad(spectra[..., : BINS + 1], (1, 0)), spectra[:, :, 1:-1, :BINS]
        turns = self.bins.turns(logits)
        before, after = padded[:, :, :-2, 1:-1] * turns, padded[:, :, 2:, 1:-1] / turns
        below, above = padded[:, :, 1:-1, :-2], padded[:, :, 1:-1, 2:]
        near = torch.stack([own, before, after, below, above, own.flip(1)], 1)
        filtered = (filters[:, :, :, None] * near[:, None]).sum(2)
        return logits.softmax(1)[:, :, None] * own[:, None] + filtered

    def features(self, spectra: Tensor) -> tuple[Tensor, Tensor]:
        """Of each bin, with the levels at its harmonics, and of each frame."""
        with torch.autocast(spectra.device.type, enabled=False):
            total = self.around.pooled(power(spectra[..., :HEARD]).mean(1))
            sounding = total.any(-1, keepdim=True)
            total = total / (self.around.mean(total.mean(-1, keepdim=True), sounding) + 1e-24)
            level = (total + 1e-4).log() / 4 + 1
            harmonics = [level[..., : n * BINS : n] for n in (1, 2, 3)]
            size = (total[..., :BINS] + 1e-8).sqrt().clamp_max(20) / 3
            own = [self.bins.features(spectra[..., :BINS]), torch.stack([*harmonics, size], -1)]
            contrast = 1.5 * (level - self.around.mean(level, sounding))
        return torch.cat(own, -1), torch.cat([level, contrast], -1)
