"""The default classifier: a few small networks, each of which left other collections out."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from torchsep.errors import check_count
from torchsep.features.harmonics import heard
from torchsep.features.sounds import BANDS, VALUES, Sounds
from torchsep.networks.layers import Residual, folded, unit
from torchsep.networks.naming import Namer

#: The samples of a window: 1.6 s.
WINDOW = 25600
_LEAD = 800  # samples of silence before a recording, so that its first attack is heard whole
_MOST_WINDOWS = 24


class Member(nn.Module):
    """Convolutions over the mel bands, then over time with the harmonics, then a weighted mean."""

    def __init__(self, width: int, classes: int) -> None:
        super().__init__()
        self.listen = unit(4, width // 2)
        self.register = nn.Parameter(torch.zeros(BANDS // 2, width // 2))
        self.fine, self.coarse = unit(width, width), unit(2 * width, width, (3, 1))
        self.bands = unit(width * BANDS // 8, 4 * width, (1, 1))
        self.harmonics = unit(VALUES, 4 * width, (3, 1))
        steps = (Residual(*unit(4 * width, 4 * width, (3, 1), (step, 1))) for step in (1, 3, 7))
        self.follow = nn.Sequential(*steps)
        self.attend = nn.Linear(4 * width, 2)
        self.decide = nn.Sequential(
            nn.Dropout(0.2),
            nn.Linear(8 * width, 4 * width),
            nn.ReLU(),
            nn.Linear(4 * width, classes),
        )

    def forward(self, mel: Tensor, harmonics: Tensor) -> Tensor:
        """Logits, from what `Sounds` gives."""
        x = mel.unflatten(1, (-1, 2)).transpose(2, 3).reshape(len(mel), -1, BANDS // 2, 4)
        x = self.listen(x.permute(0, 3, 1, 2)) + self.register.T[:, None].to(mel.dtype)
        x = self.coarse(folded(self.fine(folded(x, BANDS // 4)), BANDS // 8))
        x = self.bands(folded(x, 1)) + self.harmonics(harmonics[:, :, None].permute(0, 3, 1, 2))
        x = self.follow(x)[..., 0].mT
        loudness = mel.amax(-1, keepdim=True)[:, ::2]
        logits: Tensor = self.decide(((self.attend(x) + 2 * loudness).softmax(1).mT @ x).flatten(1))
        return logits


class Committee(Namer):
    """The mean of the members' logits over the loudest windows, calibrated.

    Args:
        classes: Their names. One may be ``unknown``.
        width: The channels of a member's first layers.
        left_out: For each member, the ``class/collection`` pairs that it never learned from.
    """

    kind = "committee"
    sharpness: Tensor
    bias: Tensor

    def __init__(
        self, classes: Sequence[str], *, width: int, left_out: Sequence[Sequence[str]]
    ) -> None:
        super().__init__(classes, width=width, left_out=[list(own) for own in left_out])
        self.features, width = Sounds(), 2 * (check_count("width", width, 4) // 2)
        self.members = nn.ModuleList(Member(width, len(classes)) for _ in left_out)
        self.register_buffer("sharpness", torch.ones(()))
        self.register_buffer("bias", torch.zeros(len(classes)))

    def chances(self, waveform: Tensor, sample_rate: int) -> Tensor:
        return self.calibrated(self.logits(heard(waveform, sample_rate)).mean(0))

    def calibrated(self, logits: Tensor) -> Tensor:
        return (self.sharpness * logits + self.bias).softmax(-1)

    def logits(self, mono: Tensor) -> Tensor:
        """``(member, ..., class)`` for ``(..., time)`` at 16 kHz."""
        x = pad(mono.reshape(math.prod(mono.shape[:-1]), -1), (_LEAD, 0)).to(self.bias.dtype)
        count = math.ceil(x.shape[1] / WINDOW)
        step = max(1, (x.shape[1] - WINDOW) // max(1, count - 1))
        windows = pad(x, (0, max(0, WINDOW - x.shape[1]))).unfold(1, WINDOW, step)[:, :count]
        loudness, loudest = windows.detach().std(-1).topk(min(count, _MOST_WINDOWS))
        windows = windows.take_along_dim(loudest[..., None], 1).flatten(0, 1)
        inputs = [self.features(*self.features.spectra(some)) for some in windows.split(64)]
        each = torch.stack([torch.cat([member(*own) for own in inputs]) for member in self.members])
        weights = normalize(loudness, 1, -1, 1e-30)[..., None]
        pooled = (each.unflatten(1, (len(x), -1)) * weights).sum(2)
        return pooled.view(len(each), *mono.shape[:-1], -1)
