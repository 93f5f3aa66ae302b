"""The pitches of several voices, by the note network."""

from typing import Any

import torch
from torch import Tensor, nn

from torchsep.analysis.notes import Transcriber
from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.moving import moving_average, twice_as_often
from torchsep.errors import check_count, check_number
from torchsep.features.harmonics import HOP, KEYS, LOWEST, RATE, heard, to_hertz
from torchsep.features.instantaneous_frequency import refined
from torchsep.features.pitch import HarmonicPitch, Pitch
from torchsep.features.spectra import STFTSpectra


class NotePitch(nn.Module):
    """The likeliest keys of each frame, each refined from its own partials.

    Args:
        voices: The most pitches in a frame. The likeliest comes first.
        lowest, highest: The range to search, in hertz.
        threshold: The chance, from 0 to 1, above which a key counts as sounding.
        checkpoint: A network from ``torchsep train model=transcriber``.
    """

    def __init__(
        self,
        *,
        voices: int = 4,
        lowest: float = 27.0,
        highest: float = 4200.0,
        threshold: float = 0.4,
        checkpoint: str = "transcriber",
    ) -> None:
        super().__init__()
        self.transcriber, self.voices = Transcriber(checkpoint), check_count("voices", voices, 1, 8)
        self.lowest = check_number("lowest", lowest, 15)
        self.highest = check_number("highest", highest, 1.1 * lowest)
        self.threshold = check_number("threshold", threshold, 0, 1)

    @entrance("waveform")
    def forward(self, waveform: Tensor, sample_rate: int) -> Pitch:
        x = heard(check_waveform(waveform, sample_rate), sample_rate)
        batch, x = x.shape[:-1], x.reshape(-1, x.shape[-1])
        roll = self.transcriber.roll(x[:, None], RATE)
        keys = to_hertz(
            LOWEST + torch.arange(KEYS, device=x.device)[:, None] + roll.tuning[:, None, :1]
        )
        chances = (
            moving_average(roll.sounding.sigmoid(), 3)
            * (keys >= self.lowest)
            * (keys <= self.highest)
        )
        salience, best = twice_as_often(chances, 1 + 2 * x.shape[-1] // HOP).topk(self.voices, 1)
        hertz = refined(
            x,
            RATE,
            keys.expand(-1, -1, best.shape[-1]).gather(1, best),
            hop=HOP // 2,
            size=1536,
            cents=25,
        )
        curves = (
            c.reshape(*batch, self.voices, -1)
            for c in (hertz * (salience > self.threshold), salience)
        )
        return Pitch(next(curves), next(curves), roll.hop / 2)


def best_tracker(
    representation: Any, *, voices: int, median: int, threshold: float, **settings: Any
) -> nn.Module:
    """The note network for several voices, and else `HarmonicPitch`, whose settings these are.

    Only the combs can read another representation, or a median pre-filter.
    """
    combs = HarmonicPitch(
        representation, voices=voices, median=median, threshold=threshold, **settings
    )
    if voices == 1 or median or not isinstance(representation, STFTSpectra):
        return combs
    return NotePitch(
        voices=voices, lowest=combs.lowest, highest=combs.highest, threshold=min(1, 2 * threshold)
    )
