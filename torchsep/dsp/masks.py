"""Soft masks from magnitude estimates."""

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.errors import check_number


def log_magnitude(magnitude: Tensor) -> Tensor:
    """The logarithm, with a floor far below any recording that keeps its gradient finite."""
    return magnitude.clamp_min(torch.finfo(magnitude.dtype).tiny ** 0.6).log_()


def wiener_masks(magnitudes: Tensor, *, power: float = 2.0, dim: int = -3) -> Tensor:
    """Mᵢ = Sᵢᵖ / Σⱼ Sⱼᵖ along `dim`. The masks sum to one, and 0/0 is split evenly."""
    return (power * log_magnitude(magnitudes)).softmax(dim)


class WienerMasks(nn.Module):
    """Masks for magnitudes ``(..., source, freq, frame)``; see `wiener_masks`.

    Example:
        >>> WienerMasks(power=2, dim=0)(torch.tensor([1.0, 3.0]))
        tensor([0.1000, 0.9000])
    """

    def __init__(self, *, power: float = 2.0, dim: int = -3) -> None:
        super().__init__()
        self.power, self.dim = check_number("power", power, 0.1), dim

    @entrance()
    def forward(self, magnitudes: Tensor) -> Tensor:
        return wiener_masks(magnitudes, power=self.power, dim=self.dim)
