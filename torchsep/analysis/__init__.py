"""Onsets and pitch."""

from torchsep.analysis.onsets import LogFlux, SpectralFlux
from torchsep.analysis.peaks import PeakPitch
from torchsep.analysis.pitch import HarmonicPitch
from torchsep.analysis.representations import CQTSpectra, FanChirpSpectra, STFTSpectra

__all__ = [
    "CQTSpectra",
    "FanChirpSpectra",
    "HarmonicPitch",
    "LogFlux",
    "PeakPitch",
    "STFTSpectra",
    "SpectralFlux",
]
