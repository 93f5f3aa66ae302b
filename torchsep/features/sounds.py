"""What the instrument network hears of a window: mel bands, and its main pitch's harmonics."""

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from torchsep.dsp.scales import bin_frequencies, mel_frequencies, pooling
from torchsep.dsp.stft import magnitude, stft
from torchsep.features.harmonics import HOP, RATE
from torchsep.features.pitch import harmonic_combs, vertex

BANDS, HARMONICS, GAPS = 40, 24, 12
#: What `Sounds` gives for a frame: the pitch in octaves above `LOWEST`, its salience, and the log
#: amplitudes of the bands, of the harmonics and of the gaps below them.
LAYOUT = [1, 1, BANDS, HARMONICS, GAPS]
LOWEST = 30.0
_SHORT, _LONG, _STEPS, _PITCHES = 512, 1536, 36, 254


def band_centres(like: Tensor) -> Tensor:
    return mel_frequencies(BANDS + 1, RATE / 2 - 300, like)[1:]


class Sounds(nn.Module):
    """From ``(batch, time)`` at 16 kHz to ``(batch, frame, sum(LAYOUT))``, whatever the level."""

    mel: Tensor
    combs: Tensor
    weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        like = torch.empty(0)
        short, long = (bin_frequencies(size // 2 + 1, RATE, like) for size in (_SHORT, _LONG))
        combs, weights = harmonic_combs(LOWEST * 2 ** (torch.arange(_PITCHES) / _STEPS), long)
        self.register_buffer("mel", pooling(band_centres(like), short).T, False)
        self.register_buffer("combs", combs.T, False)
        self.register_buffer("weights", weights[:, None], False)

    def forward(self, waveform: Tensor) -> Tensor:
        short, long = (
            magnitude(stft(waveform, torch.hann_window(size).to(waveform), HOP)).mT[:, :-1]
            for size in (_SHORT, _LONG)
        )
        mel = (short.square() @ self.mel + 1e-30).sqrt()
        mel, long = (x / (x.amax((1, 2), keepdim=True) + 1e-15) for x in (mel, long))
        saliences = (long + 1e-9).sqrt() @ self.combs / (long @ self.weights + 1e-6).sqrt()
        salience, best = saliences.max(-1, keepdim=True)
        octave = (best + vertex(saliences, best)) / _STEPS
        places = LOWEST * 2 ** octave.detach() * _LONG / RATE
        orders = torch.arange(1, HARMONICS + 1).to(long)
        peaks = _at(max_pool1d(long, 3, 1, 1), places * orders)
        gaps = _at(long, places * (orders[:GAPS] - 0.5))
        return torch.cat([octave, salience, (torch.cat([mel, peaks, gaps], -1) + 1e-4).log()], -1)


def _at(spectrum: Tensor, places: Tensor) -> Tensor:
    return pad(spectrum, (0, 1)).gather(-1, places.round().long().clamp_max(spectrum.shape[-1]))
