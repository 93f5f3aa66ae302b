"""Transforms, filters and masks."""

from torchsep.dsp.hpss import HPSS
from torchsep.dsp.masks import WienerMasks
from torchsep.dsp.median import MedianFilter
from torchsep.dsp.stft import STFT, Framing

__all__ = ["HPSS", "STFT", "Framing", "MedianFilter", "WienerMasks"]
