"""The network that hears where notes and strokes begin."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.moving import moving_maximum
from torchsep.dsp.scales import bin_frequencies, mel_frequencies, pooling
from torchsep.dsp.stft import magnitude, stft
from torchsep.errors import check_count
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, unit

RATE, HOP, BANDS = 32000, 320, 192
_WINDOWS = (2048, 512)  # the first shows changes of pitch, the second attacks


def mel_levels(waveform: Tensor) -> Tensor:
    """``(batch, frame, window, band)``: the amplitudes of ``(batch, time)``."""
    centres, found = mel_frequencies(BANDS, RATE / 2, waveform), []
    for size in _WINDOWS:
        window = torch.hann_window(size, dtype=waveform.dtype, device=waveform.device) * 4 / size
        weights = pooling(centres, bin_frequencies(size // 2 + 1, RATE, waveform))
        weights = weights * weights.sum(-1, keepdim=True).rsqrt()
        found.append(magnitude(stft(waveform, window, HOP)).mT @ weights.T)
    return torch.stack(found, 2)


class OnsetNetwork(Model):
    """Convolutions over mel bands and their rise, then along time over what four registers show."""

    kind = "onsets"
    #: How many frames it sees each way.
    reach = 40

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 2))
        self.listen = nn.Sequential(
            unit(4 * len(_WINDOWS) * 2, width, (3, 3)),
            nn.MaxPool2d((1, 2)),
            unit(width, width, dilation=(2, 1)),
            Residual(*unit(width, width, dilation=(4, 1))),
        )
        blocks = [
            Residual(*unit(2 * width, 2 * width, (3, 1), (step, 1))) for step in (1, 2, 4, 8, 16)
        ]
        self.follow = nn.Sequential(unit(8 * width, 2 * width, (1, 1)), *blocks)
        self.decide = nn.Linear(2 * width, 1)
        nn.init.constant_(self.decide.bias, -3)

    def forward(self, levels: Tensor) -> Tensor:
        """Logits ``(batch, frame)``, from the `compressed` ones of `mel_levels`."""
        before = pad(moving_maximum(levels, 1), (0, 0, 0, 0, 2, 0))[:, :-2]
        cues = torch.cat([levels, 4 * (levels - before).relu()], 2)
        # Four neighbouring bands go into the channels of one.
        x = self.listen(cues.mT.reshape(*cues.shape[:2], BANDS // 4, -1).permute(0, 3, 1, 2))
        x = x.permute(0, 2, 3, 1).unflatten(2, (4, -1))
        x = torch.cat([x.amax(3), x.mean(3)], -1).flatten(2)[:, :, None].permute(0, 3, 1, 2)
        return self.decide(self.follow(x)[..., 0].mT)[..., 0]
