"""Find where notes and strokes begin."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance
from torchsep.dsp.moving import moving_average, moving_maximum, sse
from torchsep.dsp.scales import mel_frequencies, pooling
from torchsep.dsp.segments import trimmed
from torchsep.errors import InputError, check_count, check_number
from torchsep.features.spectra import Representation, Spectra, STFTSpectra


@dataclass(frozen=True)
class Onsets:
    """Curves ``(..., frame)``, with frames `hop` seconds apart. `peaks` marks the onsets."""

    strength: Tensor
    threshold: Tensor
    peaks: Tensor
    hop: float

    @property
    def times(self) -> Tensor:
        """Of the frames, in seconds."""
        return self.hop * torch.arange(self.peaks.shape[-1], dtype=torch.float64)

    def seconds(self, *index: int) -> Tensor:
        """The onset times of the item at `index` of the batch."""
        if self.peaks[index].ndim != 1:
            raise InputError(f"onset times are per item; index the batch {self.peaks.shape[:-1]}")
        return self.times[self.peaks[index].cpu()]


class OnsetDetector(nn.Module, ABC):
    """Call it with a waveform ``(..., channel, time)`` and its rate.

    Args:
        representation: What to read the onsets from.
        median: Length, in frames and bins, of a median pre-filter that keeps transients. 0 is none.
        gap: The least time between two onsets, in seconds.
    """

    def __init__(self, representation: Representation, median: int, gap: float) -> None:
        super().__init__()
        self.representation, self.median = representation, check_count("median", median, 0)
        self.gap = check_number("gap", gap, 0, 10)

    @abstractmethod
    def curves(self, spectra: Spectra) -> tuple[Tensor, Tensor]:
        """The onset strength and its threshold."""

    @property
    def takes_padding(self) -> bool:
        """Whether it may be called with the `lengths` of a padded batch."""
        return False

    def count_frames(self, lengths: Sequence[int], sample_rate: int) -> list[int] | None:
        """How many frames each item of a padded batch has."""
        return self.representation.count_frames(lengths, sample_rate)

    def detection(
        self, spectra: Spectra, waveform: Tensor, rate: int, lengths: Sequence[int] | None
    ) -> tuple[Tensor, Tensor]:
        """The `curves` that peaks are picked from. A subclass may also hear the waveform."""
        return self.curves(spectra)

    @entrance("waveform")
    def forward(
        self, waveform: Tensor, sample_rate: int, *, lengths: Sequence[int] | None = None
    ) -> Onsets:
        spectra = self.representation(waveform, sample_rate, lengths=lengths)
        spectra = spectra.part("percussive", self.median)
        strength, threshold = self.detection(spectra, waveform, sample_rate, lengths)
        strength = trimmed(strength, spectra.counts)
        reach = max(1, int(self.gap / spectra.hop - 1e-6))
        peaks = (strength > threshold) & (strength == moving_maximum(strength, reach))
        tied = pad(peaks, (reach, 0)).unfold(-1, reach, 1)[..., :-1, :].any(-1)
        times = torch.arange(strength.shape[-1], device=strength.device).to(strength) * spectra.hop
        # A recording that stops dead splashes over the spectrum as an onset does.
        ends = times.new_tensor(lengths)[:, None] if lengths else waveform.shape[-1]
        cut_off = times > ends / sample_rate - self.representation.seconds / 2
        return Onsets(strength, threshold, peaks & ~tied & ~cut_off, spectra.hop)


class SpectralFlux(OnsetDetector):
    """Half-wave rectified flux, scaled to [0, 1], against its SSE (Abreu 2021).

    Args:
        frames: Length of the SSE.
        gain: How many times the SSE an onset must reach.
        representation, median, gap: See `OnsetDetector`.
    """

    def __init__(
        self,
        representation: Representation | None = None,
        *,
        frames: int = 30,
        gain: float = 3.0,
        median: int = 0,
        gap: float = 0.033,
    ) -> None:
        super().__init__(
            representation or STFTSpectra(seconds=0.075, hop=0.02, window="hamming"), median, gap
        )
        self.frames, self.gain = check_count("frames", frames), check_number("gain", gain)

    def curves(self, spectra: Spectra) -> tuple[Tensor, Tensor]:
        flux = pad(spectra.magnitude, (1, 0)).diff().relu().sum(-2)
        flux = flux / flux.amax(-1, keepdim=True).clamp_min(torch.finfo(flux.dtype).tiny)
        return flux, self.gain * sse(flux, self.frames)


class LogFlux(OnsetDetector):
    """Flux of log-compressed bands, with a maximum filter against vibrato (Böck and Widmer 2013).

    Args:
        bands: How many mel bands.
        range_db: How far below the loudest sound nearby the compression begins.
        lag: Seconds between the two frames compared. A longer one finds softer attacks.
        offset: The mean rise of the bands, in dB, that an onset needs above the local level.
        gain: The weight of that local level.
        seconds: The span over which the local level is averaged.
        representation, median, gap: See `OnsetDetector`.
    """

    def __init__(
        self,
        representation: Representation | None = None,
        *,
        bands: int = 320,
        range_db: float = 40.0,
        lag: float = 0.02,
        offset: float = 0.2,
        gain: float = 1.0,
        seconds: float = 0.4,
        median: int = 0,
        gap: float = 0.05,
    ) -> None:
        super().__init__(representation or STFTSpectra(), median, gap)
        self.bands, self.seconds = (
            check_count("bands", bands, 8, 1024),
            check_number("seconds", seconds, 0, 10),
        )
        self.range_db, self.lag = (
            check_number("range_db", range_db, 0, 120),
            check_number("lag", lag, 0, 1),
        )
        self.offset, self.gain = check_number("offset", offset), check_number("gain", gain)

    @property
    def takes_padding(self) -> bool:
        return not self.median and isinstance(self.representation, STFTSpectra)

    def curves(self, spectra: Spectra) -> tuple[Tensor, Tensor]:
        centres = mel_frequencies(self.bands, 16000, spectra.frequencies)
        bands = spectra.magnitude.mT @ pooling(centres, spectra.frequencies).mT
        loudest = bands.amax(-1)
        nearby = moving_maximum(loudest, round(2 / spectra.hop))
        knee = (nearby + 0.1 * loudest.amax(-1, keepdim=True)) * 10 ** (-self.range_db / 20)
        decibels = 20 * (1 + bands / knee.where(knee > 0, 1)[..., None]).log10()
        lag = max(1, round(self.lag / spectra.hop))
        before = pad(moving_maximum(decibels, 1), (0, 0, lag, 0))[..., :-lag, :]
        flux = (decibels - before).relu().mean(-1)
        return flux, self.offset + self.gain * moving_average(
            flux, 2 * round(self.seconds / spectra.hop / 2) + 1, spectra.counts
        )
