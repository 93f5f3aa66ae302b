"""The network that hears notes."""

import torch
from torch import Tensor, nn

from torchsep.errors import check_count
from torchsep.features.harmonics import CHANNELS, KEYS, stacked
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, plus, unit

#: Frames and semitones between taps. Octaves and twelfths are the notes that share most partials.
_DILATIONS = ((1, 12), (2, 19), (4, 1), (8, 12), (1, 2))


class NoteNetwork(Model):
    """Small convolutions on the harmonics of each key, which treat all keys alike."""

    kind = "transcriber"
    #: How many frames it sees each way.
    reach = 1 + sum(frames for frames, _ in _DILATIONS)

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 4))
        self.listen = nn.Sequential(unit(CHANNELS, 64, (1, 1)), unit(64, width, (3, 1)))
        self.register = nn.Parameter(torch.zeros(KEYS, width))
        blocks = [Residual(*unit(width, width, dilation=own)) for own in _DILATIONS]
        self.early, self.late = nn.Sequential(*blocks[:2]), nn.Sequential(*blocks[2:])
        self.share = nn.Linear(width, width)
        self.decide = nn.Linear(width, 2)
        nn.init.constant_(self.decide.bias, -4)

    def forward(self, bands: Tensor) -> Tensor:
        """Logits ``(batch, frame, key, 2)`` that a note sounds, and that one begins.

        `bands` are the `compressed` ones of `pitch_bands`.
        """
        x = self.listen(stacked(bands))
        x = self.early(plus(x, self.register.T[:, None].to(x.dtype)))
        # Each key is told what the others do, as players tend to move together.
        x = self.late(plus(x, self.share(x.permute(0, 2, 3, 1).mean(2)).mT[..., None]))
        # With the pixels as columns, this narrow product is twice as quick.
        logits = self.decide.weight @ x.flatten(2) + self.decide.bias[:, None]
        return logits.unflatten(2, x.shape[2:]).permute(0, 2, 3, 1)
