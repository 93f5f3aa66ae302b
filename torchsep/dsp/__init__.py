"""Transforms, filters, masks and phase."""

from torchsep.dsp.cqt import CQT
from torchsep.dsp.fanchirp import FanChirp
from torchsep.dsp.hpss import HPSS
from torchsep.dsp.masks import WienerMasks
from torchsep.dsp.median import MedianFilter
from torchsep.dsp.octave import OctaveBank
from torchsep.dsp.phase import RTISI, GriffinLim
from torchsep.dsp.scales import LogFrequency, MelFrequency
from torchsep.dsp.stft import STFT, Framing

__all__ = [
    "CQT",
    "HPSS",
    "RTISI",
    "STFT",
    "FanChirp",
    "Framing",
    "GriffinLim",
    "LogFrequency",
    "MedianFilter",
    "MelFrequency",
    "OctaveBank",
    "WienerMasks",
]
