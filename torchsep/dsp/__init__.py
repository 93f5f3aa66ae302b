"""Transforms, filters, masks and phase."""

from torchsep.dsp.cqt import CQT
from torchsep.dsp.hpss import HPSS
from torchsep.dsp.masks import WienerMasks
from torchsep.dsp.median import MedianFilter
from torchsep.dsp.octave import OctaveBank
from torchsep.dsp.phase import RTISI, GriffinLim
from torchsep.dsp.scales import LogFrequency
from torchsep.dsp.stft import STFT, Framing

__all__ = [
    "CQT",
    "HPSS",
    "RTISI",
    "STFT",
    "Framing",
    "GriffinLim",
    "LogFrequency",
    "MedianFilter",
    "OctaveBank",
    "WienerMasks",
]
