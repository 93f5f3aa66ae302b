"""Non-negative matrix factorisation."""

from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel


class NMF(FactorModel[Factors]):
    """X ≈ WH for magnitudes ``(..., freq, frame)``. `FactorModel` lists the settings.

    Example:
        >>> import torch
        >>> factors = NMF(rank=4, iterations=20)(torch.rand(2, 30, 50))
        >>> factors.W.shape, factors.H.shape
        (torch.Size([2, 30, 4]), torch.Size([2, 4, 50]))
    """

    result = Factors
    solvers = ("mu", "cd")
    inits = ("random", "nndsvd", "coarse")
