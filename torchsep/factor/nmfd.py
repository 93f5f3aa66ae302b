"""Non-negative matrix factor deconvolution (Smaragdis 2004)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchsep.errors import check_count
from torchsep.factor.factors import Factors
from torchsep.factor.model import FactorModel
from torchsep.factor.shifts import stack_shifts, sum_shifts


@dataclass(frozen=True)
class NMFDFactors(Factors):
    """W is ``(..., lag, freq, component)`` and H ``(..., component, frame)``."""

    lagged: ClassVar[bool] = True

    def left(self) -> Tensor:
        return self.W.movedim(-3, -2).flatten(-2)

    def right(self) -> Tensor:
        return stack_shifts(self.H, self.W.shape[-3], -3).flatten(-3, -2)

    def gather(self, name: str, gradient: Tensor) -> Tensor:
        lags = self.W.shape[-3]
        if name == "W":
            return gradient.unflatten(-1, (lags, -1)).movedim(-2, -3)
        return sum_shifts(gradient.unflatten(-2, (lags, -1)).movedim(-3, -2))


class NMFD(FactorModel[NMFDFactors]):
    """X ≈ Σₗ Wₗ · (H shifted right by l frames), so that a template is a whole stroke.

    Args:
        rank: Number of components.
        frames: Length of a template.
        **settings: Those of `FactorModel`.

    Example:
        >>> import torch
        >>> NMFD(rank=2, frames=5, iterations=20)(torch.rand(30, 50)).W.shape
        torch.Size([5, 30, 2])
    """

    result = NMFDFactors

    def __init__(self, rank: int = 4, frames: int = 10, **settings: Any) -> None:
        super().__init__(rank, **settings)
        self.frames = check_count("frames", frames, 1, 1024)

    def shapes(self, *item: int) -> dict[str, tuple[int, ...]]:
        return {"W": (self.frames, item[0], self.rank), "H": (self.rank, item[1])}

    def shaped(self, templates: Tensor) -> Tensor:
        """Dying away at once. Flat ones would blur every stroke, and grow to hold several drums."""
        lags = torch.arange(self.frames, device=templates.device)[:, None, None]
        return templates * (0.1 ** lags.to(templates)).clamp_min(1e-4)
