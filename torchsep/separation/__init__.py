"""Separators: waveform in, stems out."""

from torchsep.separation.cascade import Average, Bands, Cascade
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.grouping import PositionGrouping, TimbreGrouping
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.factorisation.recursive import Recursive
from torchsep.separation.median import Median
from torchsep.separation.methods import separate
from torchsep.separation.neural.demucs import Demucs
from torchsep.separation.neural.htdemucs import HTDemucs
from torchsep.separation.neural.informed import Neural, Supervised
from torchsep.separation.neural.msst import MSST
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.neural.pretrained import Pretrained
from torchsep.separation.neural.vocals import Vocals
from torchsep.separation.oracles import IdealMask, OracleGrouping, Unseparated
from torchsep.separation.parts import WaveParts
from torchsep.separation.pitched.blind import Pitched
from torchsep.separation.pitched.score_informed import Scored
from torchsep.separation.separator import Separator
from torchsep.separation.stems import Stems

__all__ = [
    "MSST",
    "Average",
    "Bands",
    "Cascade",
    "Demucs",
    "Factorise",
    "HTDemucs",
    "IdealMask",
    "LearnedGrouping",
    "Median",
    "Multistem",
    "Neural",
    "OracleGrouping",
    "Pitched",
    "PositionGrouping",
    "Pretrained",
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
