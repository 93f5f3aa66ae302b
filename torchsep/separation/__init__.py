"""Separators: waveform in, stems out."""

from torchsep.separation.api import separate
from torchsep.separation.blind import Blind
from torchsep.separation.cascade import Average, Bands, Cascade
from torchsep.separation.demucs import Demucs
from torchsep.separation.factorise import Factorise
from torchsep.separation.grouping import PositionGrouping, TimbreGrouping
from torchsep.separation.informed import Neural, Supervised
from torchsep.separation.learned import LearnedGrouping
from torchsep.separation.median import Median
from torchsep.separation.oracles import IdealMask, OracleGrouping, Unseparated
from torchsep.separation.parts import Stems, WaveParts
from torchsep.separation.pitched import Pitched
from torchsep.separation.recursive import Recursive
from torchsep.separation.scored import Scored
from torchsep.separation.separator import Separator
from torchsep.separation.vocals import Vocals

__all__ = [
    "Average",
    "Bands",
    "Blind",
    "Cascade",
    "Demucs",
    "Factorise",
    "IdealMask",
    "LearnedGrouping",
    "Median",
    "Neural",
    "OracleGrouping",
    "Pitched",
    "PositionGrouping",
    "Recursive",
    "Scored",
    "Separator",
    "Stems",
    "Supervised",
    "TimbreGrouping",
    "Unseparated",
    "Vocals",
    "WaveParts",
    "separate",
]
