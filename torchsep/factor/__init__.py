"""Non-negative factorisations: one solver, one small class per model."""

from torchsep.factor.nmf import NMF
from torchsep.factor.nmfd import NMFD

__all__ = ["NMF", "NMFD"]
