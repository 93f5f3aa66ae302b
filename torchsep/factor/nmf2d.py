"""Non-negative matrix factor 2-D deconvolution (Schmidt and Mørup 2006)."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchsep.errors import check_count
from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel
from torchsep.factor.shifts import stack_shifts, sum_shifts


@dataclass(frozen=True)
class NMF2DFactors(Factors):
    """W is ``(..., lag, freq, component)`` and H ``(..., shift, component, frame)``.

    The inner axis of the product runs over shift, lag and component, in that order.
    """

    def left(self) -> Tensor:
        shifted = stack_shifts(self.W.mT, self.H.shape[-3])  # lag, component, shift, freq
        return shifted.movedim((-1, -2), (-4, -3)).flatten(-3)

    def right(self) -> Tensor:
        return stack_shifts(self.H, self.W.shape[-3], -3).flatten(-4, -2)

    def gather(self, name: str, gradient: Tensor) -> Tensor:
        inner = (self.H.shape[-3], self.W.shape[-3], -1)
        if name == "W":
            return sum_shifts(gradient.unflatten(-1, inner).movedim((-4, -3), (-1, -2))).mT
        return sum_shifts(gradient.unflatten(-2, inner).transpose(-3, -2))


class NMF2D(FactorModel[NMF2DFactors]):
    """X ≈ Σₛ Σₗ (Wₗ shifted up by s bins) · (Hₛ shifted right by l frames).

    On a log-frequency axis a shift is a transposition, so one template serves every note.

    Args:
        rank: Number of components.
        frames: Length of a template.
        shifts: Number of transpositions, one bin apart.
        **settings: Those of `FactorModel`.

    Example:
        >>> import torch
        >>> NMF2D(rank=2, frames=4, shifts=12, iterations=5)(torch.rand(60, 50)).H.shape
        torch.Size([12, 2, 50])
    """

    result = NMF2DFactors

    def __init__(self, rank: int = 2, frames: int = 4, shifts: int = 12, **settings: Any) -> None:
        super().__init__(rank, **settings)
        self.frames = check_count("frames", frames, 1, 1024)
        self.shifts = check_count("shifts", shifts, 1, 1024)

    def shapes(self, *item: int) -> dict[str, tuple[int, ...]]:
        return {"W": (self.frames, item[0], self.rank), "H": (self.shifts, self.rank, item[1])}
