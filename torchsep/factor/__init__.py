"""Non-negative factorisations: one solver, one small class per model."""

from torchsep.factor.multichannel import ILRMA, FastMNMF
from torchsep.factor.nmf import NMF
from torchsep.factor.nmf2d import NMF2D
from torchsep.factor.nmfd import NMFD
from torchsep.factor.ntf import NTF, ClusterNTF

__all__ = ["ILRMA", "NMF", "NMF2D", "NMFD", "NTF", "ClusterNTF", "FastMNMF"]
