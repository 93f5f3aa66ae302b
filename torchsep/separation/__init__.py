"""Separators: waveform in, stems out."""

from torchsep.separation.api import separate
from torchsep.separation.factorise import Factorise
from torchsep.separation.median import Median
from torchsep.separation.parts import Stems
from torchsep.separation.separator import Separator

__all__ = ["Factorise", "Median", "Separator", "Stems", "separate"]
