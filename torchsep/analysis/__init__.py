"""Onsets, pitch and notes."""

from torchsep.analysis.beats import BeatTracker
from torchsep.analysis.learned_onsets import LearnedOnsets
from torchsep.analysis.melody import Melody
from torchsep.analysis.multipitch import NotePitch
from torchsep.analysis.notes import Transcriber
from torchsep.analysis.onsets import LogFlux, SpectralFlux
from torchsep.analysis.peak_pitch import PeakPitch
from torchsep.features.pitch import HarmonicPitch
from torchsep.features.spectra import CQTSpectra, FanChirpSpectra, STFTSpectra

__all__ = [
    "BeatTracker",
    "CQTSpectra",
    "FanChirpSpectra",
    "HarmonicPitch",
    "LearnedOnsets",
    "LogFlux",
    "Melody",
    "NotePitch",
    "PeakPitch",
    "STFTSpectra",
    "SpectralFlux",
    "Transcriber",
]
