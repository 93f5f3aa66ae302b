"""What the instrument network hears of a window: mel bands, and its main pitch's harmonics."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.dsp.scales import bin_frequencies, mel_frequencies, pooling
from torchsep.dsp.stft import magnitude, stft
from torchsep.features.harmonics import HOP, RATE
from torchsep.features.pitch import harmonic_combs, vertex

BANDS = 64
_SIZE, _LOWEST, _STEPS, _PITCHES = 1536, 30.0, 36, 254
_HARMONICS, _GAPS = 24, 12
#: The values that describe the pitch of a frame.
VALUES = _HARMONICS + _GAPS + 14


class Sounds(nn.Module):
    """From ``(batch, time)`` at 16 kHz to `spectra`, and from those to the network's input."""

    mel: Tensor
    combs: Tensor
    weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        like = torch.empty(0)
        centres = mel_frequencies(BANDS + 1, RATE / 2 - 200, like)[1:]
        self.register_buffer("mel", pooling(centres, bin_frequencies(257, RATE, like)).T, False)
        pitches = _LOWEST * 2 ** (torch.arange(_PITCHES) / _STEPS)
        combs, weights = harmonic_combs(pitches, bin_frequencies(_SIZE // 2 + 1, RATE, like))
        self.register_buffer("combs", combs.T, False)
        self.register_buffer("weights", weights[:, None], False)

    def spectra(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        """Magnitudes ``(batch, frame, bin)`` by a short window, twice as often, and a long one."""
        count = waveform.shape[-1] // HOP
        short, long = (
            magnitude(stft(waveform, torch.hann_window(size).to(waveform), hop)).mT / size
            for size, hop in ((512, HOP // 2), (_SIZE, HOP))
        )
        return short[:, : 2 * count], long[:, :count]

    def forward(self, short: Tensor, long: Tensor) -> tuple[Tensor, Tensor]:
        """``(batch, 2 · frame, BANDS)`` and ``(batch, frame, VALUES)``, whatever the level."""
        mel = (short.square() @ self.mel + 1e-30).sqrt()
        mel, long = (x / (x.amax((1, 2), keepdim=True) + 1e-15) for x in (mel, long))
        saliences = (long + 1e-9).sqrt() @ self.combs / (long @ self.weights + 1e-6).sqrt()
        salience, best = saliences.max(-1, keepdim=True)
        octave = (best + vertex(saliences, best.clamp(1, _PITCHES - 2)).clamp(-1, 1)) / _STEPS
        spacing = (_LOWEST * 2**octave * _SIZE / RATE).detach()
        orders = torch.arange(1, _HARMONICS + 1).to(long)
        peaks = _at(nn.functional.max_pool1d(long, 3, 1, 1), spacing * orders)
        gaps, level = _at(long, spacing * (orders[:_GAPS] - 0.5)), long.amax(-1, keepdim=True)
        move = octave.diff(dim=1, prepend=octave[:, :1])
        values = [
            *(_log(x / (level + 1e-2)) for x in (peaks, gaps)),
            1 - (octave - torch.arange(8).to(long)).abs().clamp_max(1),
            octave / 2 - 1.5,
            4 * salience - 1,
            _log(level),
            (150 * move).tanh() * (move.abs() < 0.05),
            (15 * move).tanh(),
            (20 * level.diff(dim=1, prepend=level[:, :1]) / (level + 1e-2)).tanh(),
        ]
        return _log(mel), torch.cat(values, -1)


def _at(spectrum: Tensor, places: Tensor) -> Tensor:
    return pad(spectrum, (0, 1)).gather(-1, places.round().long().clamp_max(spectrum.shape[-1]))


def _log(x: Tensor) -> Tensor:
    return (x + 5e-4).log() / 2 + 2
