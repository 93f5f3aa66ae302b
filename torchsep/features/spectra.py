"""The magnitudes that onsets and pitch are read from. Sizes are in seconds, so any rate works."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.cqt import CQT
from torchsep.dsp.fanchirp import FanChirp
from torchsep.dsp.hpss import HPSS
from torchsep.dsp.resample import resample
from torchsep.dsp.scales import bin_frequencies
from torchsep.dsp.segments import frame_counts, scaled, trimmed
from torchsep.dsp.stft import STFT, Framing, magnitude
from torchsep.errors import check_count, check_number


@dataclass(frozen=True)
class Spectra:
    """`magnitude` is ``(..., bin, frame)``, at `frequencies` in hertz and `hop` seconds apart."""

    magnitude: Tensor
    frequencies: Tensor
    hop: float
    #: The frames of each item of a padded batch. The others are zero.
    counts: Sequence[int] | None = None

    def part(self, name: str, size: int) -> "Spectra":
        """The ``harmonic`` or ``percussive`` part, by medians of `size`. 0 keeps the whole."""
        if not size:
            return self
        return replace(self, magnitude=getattr(HPSS(size, size)(self.magnitude), name))


class Representation(nn.Module, ABC):
    """Call it with a waveform ``(..., channel, time)`` and its rate. Channels are averaged.

    Args:
        seconds: Length of a window.
        hop: Seconds between frames.
        window: ``"hann"`` or ``"hamming"``.
        sample_rate: The rate to analyse at.
    """

    #: Whether `stretch` has any effect.
    stretches = True

    def __init__(
        self,
        *,
        seconds: float = 0.0464,
        hop: float = 0.01,
        window: str = "hann",
        sample_rate: int = 44100,
    ) -> None:
        super().__init__()
        self.seconds, self.window = check_number("seconds", seconds, 0.002, 2), window
        self.sample_rate = check_count("sample_rate", sample_rate, 4000, 192_000)
        self.hop = round(check_number("hop", hop, 0.001, seconds / 2) * sample_rate)

    @entrance("waveform")
    def forward(
        self,
        waveform: Tensor,
        sample_rate: int,
        *,
        stretch: float = 1.0,
        lengths: Sequence[int] | None = None,
    ) -> Spectra:
        """`stretch` lengthens the window and leaves the hop. `lengths` are of a padded batch."""
        waveform = check_waveform(waveform, sample_rate)
        n_fft = Framing(seconds=stretch * self.seconds)(self.sample_rate).n_fft
        stft = STFT(max(n_fft, 2 * self.hop), self.hop, self.window)
        channels, total = (
            resample(waveform, sample_rate, self.sample_rate, lengths).split(1, -2),
            None,
        )
        for channel in channels:  # in turn, as the transform is many times the size of the audio
            values, frequencies = self.transform(channel, stft)
            values = magnitude(values)[..., 0, :, :]
            total = values if total is None else total + values
        assert total is not None
        counts = self.count_frames(lengths, sample_rate)
        total = trimmed(total / len(channels), counts)
        return Spectra(total, frequencies, self.hop / self.sample_rate, counts)

    def count_frames(self, lengths: Sequence[int] | None, sample_rate: int) -> list[int] | None:
        """How many frames each item of a padded batch has."""
        return frame_counts(scaled(lengths, sample_rate, self.sample_rate), self.hop)

    @abstractmethod
    def transform(self, waveform: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
        """Complex ``(..., bin, frame)`` on the frames of `stft`, and the bins' frequencies."""


class STFTSpectra(Representation):
    """The short-time Fourier transform; see `Representation`."""

    def transform(self, waveform: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
        return stft(waveform), bin_frequencies(stft.n_fft // 2 + 1, self.sample_rate, waveform)


class FanChirpSpectra(Representation):
    """The fan-chirp transform, which keeps glides sharp; see `Representation`."""

    def transform(self, waveform: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
        values = FanChirp(self.sample_rate, stft.n_fft, stft.hop, stft.window)(waveform).spectrogram
        return values, bin_frequencies(values.shape[-2], self.sample_rate, waveform)


class CQTSpectra(Representation):
    """The constant-Q transform from 27.5 Hz up. Its windows follow from `bins_per_octave` alone."""

    stretches = False

    def __init__(self, *, bins_per_octave: int = 24, **settings: float | str) -> None:
        super().__init__(**settings)  # type: ignore[arg-type]
        self.cqt = CQT(self.sample_rate, f_min=27.5, bins_per_octave=bins_per_octave, hop=self.hop)

    def transform(self, waveform: Tensor, stft: STFT) -> tuple[Tensor, Tensor]:
        frequencies = torch.tensor(self.cqt.frequencies).to(waveform)
        # This undoes the scaling by length, so that equal partials are equally high, as in an STFT.
        return self.cqt(waveform) * frequencies.sqrt()[:, None], frequencies
