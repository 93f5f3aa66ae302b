"""The network that hears beats and the first beats of bars (after Böck and Davies 2020)."""

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, cosine_similarity, pad

from torchsep.dsp.scales import bin_frequencies, pooling
from torchsep.dsp.stft import magnitude, reduced_stft
from torchsep.errors import check_count
from torchsep.features.harmonics import to_hertz
from torchsep.networks.checkpoint import Model
from torchsep.networks.layers import Residual, unit

RATE, HOP, BANDS = 22050, 441, 96
FRAME_RATE = RATE / HOP
_LOWEST = 29  # the MIDI number of the first band
_WINDOWS = (2048, 1024)
_SPANS = (10, 22, 45, 90)  # frames each way over which harmony and timbre are compared
_DILATIONS = (1, 2, 4, 8, 16, 32, 64, 3, 12, 24, 48, 96)


def semitone_levels(waveform: Tensor) -> Tensor:
    """``(batch, frame, window, band)``: the amplitudes of ``(batch, time)``."""
    centres = to_hertz(_LOWEST + torch.arange(BANDS, dtype=waveform.dtype, device=waveform.device))

    def levels(size: int) -> Tensor:
        window = torch.hann_window(size, dtype=waveform.dtype, device=waveform.device) * 4 / size
        weights = pooling(centres, bin_frequencies(size // 2 + 1, RATE, waveform))
        weights = (weights * weights.sum(-1, keepdim=True).rsqrt()).T
        return reduced_stft(waveform, window, HOP, lambda spectra: magnitude(spectra) @ weights)

    return torch.stack([*map(levels, _WINDOWS)], 2)


def novelty(levels: Tensor) -> Tensor:
    """``(batch, cue, frame)``: how what follows each frame differs from what came before it.

    The cues are the bass's pitch classes, the chords' and the whole spectrum, over several spans.
    They mark bar lines in any key and on any instrument, so little data teaches them.
    """
    bands = levels[:, :, 0].mT
    peaks = (bands - avg_pool1d(bands.mT, 5, 1, 2, count_include_pad=False).mT).relu()
    octaves = peaks.unflatten(1, (-1, 12))
    rows = torch.cat([octaves[:, :3].sum(1), octaves[:, 2:6].sum(1), bands], 1)
    sums, cues = pad(rows, (max(_SPANS) + 1, max(_SPANS))).cumsum(-1), []
    for span in _SPANS:
        start, middle, end = (
            sums[..., max(_SPANS) + shift :][..., : rows.shape[-1]] for shift in (-span, 0, span)
        )
        before, after = (middle - start) / span, (end - middle) / span
        for part in (slice(12), slice(12, 24)):
            a, b = before[:, part] + 0.01, after[:, part] + 0.01
            cues.append(3 * (1 - cosine_similarity(a, b)))
        change = (after - before)[:, 24:]
        cues += [5 * change.abs().mean(1), 5 * change.mean(1)]
    return torch.stack(cues, 1)


class BeatNetwork(Model):
    """Convolutions over semitone bands and their rise, then ever wider ones along time."""

    kind = "beats"
    #: How many frames it sees each way.
    reach = sum(_DILATIONS) + max(_SPANS) + 2

    def __init__(self, *, width: int) -> None:
        super().__init__(width=check_count("width", width, 4))
        self.listen = nn.Sequential(
            unit(3 * 2 * len(_WINDOWS), width // 4),
            nn.MaxPool2d((1, 2)),
            unit(width // 4, width // 2),
        )
        blocks = [Residual(*unit(width, width, (3, 1), (step, 1))) for step in _DILATIONS]
        self.gather = unit(4 * (width // 2) + 4 * len(_SPANS), width, (3, 1))
        self.follow = nn.Sequential(*(x for own in blocks for x in (own, nn.Dropout2d(0.02))))
        self.decide = nn.Linear(width, 2)
        nn.init.constant_(self.decide.bias, -2)

    def forward(self, levels: Tensor) -> Tensor:
        """Logits ``(batch, frame, 2)`` from the `compressed` ones of `semitone_levels`.

        The first is of a beat. The second is of a bar's first beat, if there is a beat.
        """
        rise = (levels - pad(levels, (0, 0, 0, 0, 1, 0))[:, :-1]).relu()
        cues = torch.cat([levels, 4 * rise], 2)
        # Three neighbouring bands go into the channels of one.
        x = self.listen(cues.mT.reshape(*cues.shape[:2], BANDS // 3, -1).permute(0, 3, 1, 2))
        x = nn.functional.max_pool2d(x, (1, 4)).permute(0, 2, 3, 1).flatten(2)
        x = torch.cat([x, novelty(levels.float()).mT.to(x)], -1)[:, :, None].permute(0, 3, 1, 2)
        return self.decide(self.follow(self.gather(x))[..., 0].mT)
