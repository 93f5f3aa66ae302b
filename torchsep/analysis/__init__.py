"""Onsets and pitch."""

from torchsep.analysis.onsets import LogFlux, SpectralFlux
from torchsep.analysis.peaks import PeakPitch
from torchsep.features.pitch import HarmonicPitch
from torchsep.features.spectra import CQTSpectra, FanChirpSpectra, STFTSpectra

__all__ = [
    "CQTSpectra",
    "FanChirpSpectra",
    "HarmonicPitch",
    "LogFlux",
    "PeakPitch",
    "STFTSpectra",
    "SpectralFlux",
]
