"""Follow the singer through the accompaniment."""

import os

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.hum import without_hum
from torchsep.dsp.moving import moving_average, twice_as_often
from torchsep.dsp.polarity import polarity
from torchsep.dsp.resample import resample
from torchsep.errors import check_count, check_number
from torchsep.features.instantaneous_frequency import refined
from torchsep.features.pitch import Pitch, best_path, vertex
from torchsep.networks.checkpoint import load
from torchsep.networks.vocals import LOWEST, RATE, STEPS, VocalNetwork

LEFT = 0.15  # of the band; it also holds what the separator took from the voice


class Melody(nn.Module):
    """The sung pitch, from 65 Hz to 1.2 kHz, of a waveform ``(..., channel, time)`` at its rate.

    The vocal network gives the odds of each pitch, a Viterbi path picks among them, and the result
    is refined from the partials of the separated voice.

    Args:
        checkpoint: A network from ``torchsep train model=vocals``, or its file.
        threshold: The chance, from 0 to 1, above which someone counts as singing.
        voices: It must be 1.
        separator: Its first stem is the voice, which is then listened to in place of the mixture.
    """

    def __init__(
        self,
        checkpoint: VocalNetwork | str | os.PathLike[str] = "vocals",
        *,
        threshold: float = 0.4,
        voices: int = 1,
        separator: nn.Module | None = None,
    ) -> None:
        super().__init__()
        check_count("with tracker=melody, voices", voices, 1, 1)
        self.network = (
            checkpoint if isinstance(checkpoint, VocalNetwork) else load(checkpoint, VocalNetwork)
        )
        self.separator = separator
        self.threshold = check_number("threshold", threshold, 0, 1)

    @entrance("waveform")
    def forward(self, waveform: Tensor, sample_rate: int) -> Pitch:
        x = check_waveform(waveform, sample_rate)
        if self.separator:
            x = self.separator(x, sample_rate).audio[..., 0, :, :].lerp(x, LEFT)
        x = resample(x, sample_rate, RATE)
        x = without_hum(x * polarity(x), RATE)
        batch, x = x.shape[:-2], x.reshape(-1, *x.shape[-2:])
        stft = self.network.framing(RATE)
        spectrogram = stft(x)
        mask, logits = self.network.hear(spectrogram)
        voice = stft.inverse(mask * spectrogram.mean(1), length=x.shape[-1])

        scores = logits[..., :-1].log_softmax(-1)
        singing = (1 - logits.softmax(-1)[..., -1]) * (spectrogram.real.abs().amax((1, 2)) > 0)
        with torch.no_grad():
            state = best_path(scores * singing[..., None], step_cost=0.2, leap_cost=5).argmax(
                -1, True
            )
        steps = (state + vertex(scores, state))[..., 0]
        count = 1 + 2 * x.shape[-1] // stft.hop
        between, nearest = twice_as_often(steps, count), twice_as_often(steps, count, held=True)
        steps = between.where((between - nearest).abs() < 3, nearest)  # a leap is no glide
        hertz = refined(
            voice,
            RATE,
            LOWEST * 2 ** (steps[:, None] / STEPS),
            hop=stft.hop // 2,
            size=768,
            cents=20,
        )
        salience = moving_average(twice_as_often(singing, count), 3)[:, None]
        curves = (c.reshape(*batch, 1, -1) for c in (hertz * (salience > self.threshold), salience))
        return Pitch(next(curves), next(curves), stft.hop / RATE / 2)
