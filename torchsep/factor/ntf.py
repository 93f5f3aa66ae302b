"""Non-negative tensor factorisation of a multichannel spectrogram."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchsep.errors import InputError, check_count
from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel


@dataclass(frozen=True)
class NTFFactors(Factors):
    """W and H as in NMF, and channel gains G ``(..., channel, component)``."""

    G: Tensor

    order: ClassVar[tuple[str, ...]] = ("G", "W", "H")

    @property
    def gains(self) -> Tensor:
        """``(..., channel, component)``."""
        return self.G

    def left(self) -> Tensor:
        return (self.gains[..., None, :] * self.W[..., None, :, :]).flatten(-3, -2)

    def gather(self, name: str, gradient: Tensor) -> Tensor:
        if name == "H":
            return gradient
        gradient = gradient.unflatten(-2, (self.G.shape[-2], -1))
        if name == "W":
            return (gradient * self.gains[..., None, :]).sum(-3)
        return (gradient * self.W[..., None, :, :]).sum(-2)

    def reconstruct(self, groups: Tensor | None = None) -> Tensor:
        return super().reconstruct(groups).unflatten(-2, (self.G.shape[-2], -1))

    def cp(self, *index: int) -> Any:
        """The item at `index` as a tensorly `CPTensor` of torch tensors, with unit-norm factors.

        Use it within ``tensorly.backend_context("pytorch")``.
        """
        import tensorly

        factors = [self.gains[index], self.W[index], self.H[index].mT]
        if factors[0].ndim != 2:
            raise InputError(f"a CPTensor is one item; index the batch {tuple(self.W.shape[:-2])}")
        with tensorly.backend_context("pytorch", local_threadsafe=True):
            return tensorly.cp_normalize((None, factors))


@dataclass(frozen=True)
class ClusterNTFFactors(NTFFactors):
    """G is ``(..., channel, source)``: all components of a source share its gains."""

    def ties(self) -> Tensor:
        sources, rank = self.G.shape[-1], self.W.shape[-1]
        owners = torch.arange(rank, device=self.G.device) * sources // rank
        return (owners == torch.arange(sources, device=self.G.device)[:, None]).to(self.G.dtype)

    @property
    def gains(self) -> Tensor:
        return self.G @ self.ties()

    def gather(self, name: str, gradient: Tensor) -> Tensor:
        gradient = super().gather(name, gradient)
        return gradient @ self.ties().mT if name == "G" else gradient


class NTF(FactorModel[NTFFactors]):
    """X[c,f,t] ≈ Σₖ G[c,k] W[f,k] H[k,t] (FitzGerald, Cranitch and Coyle 2005).

    It takes ``(..., channel, freq, frame)``. `FactorModel` lists the settings.

    Example:
        >>> factors = NTF(rank=3, iterations=20)(torch.rand(2, 30, 50))
        >>> factors.G.shape, factors.cp().shape
        (torch.Size([2, 3]), (2, 30, 50))
    """

    result = NTFFactors
    solvers: ClassVar[tuple[str, ...]] = ("mu", "cd")
    inits = ("random", "nndsvd", "coarse")
    axes = ("channel", "freq", "frame")

    def __init__(self, rank: int = 20, **settings: Any) -> None:
        super().__init__(rank, **settings)

    def shapes(self, *item: int) -> dict[str, tuple[int, ...]]:
        return {**super().shapes(*item), "G": (item[0], self.rank)}


class ClusterNTF(NTF):
    """NTF whose components are shared out among `sources` positions (Févotte and Ozerov 2010)."""

    result = ClusterNTFFactors
    solvers = ("mu",)

    def __init__(self, rank: int = 20, sources: int = 2, **settings: Any) -> None:
        super().__init__(rank, **settings)
        self.sources = check_count("sources", sources, 1, rank)

    def shapes(self, *item: int) -> dict[str, tuple[int, ...]]:
        return {**super().shapes(*item), "G": (item[0], self.sources)}
