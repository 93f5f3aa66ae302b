"""What every factorisation has in common: it is one matrix product of rearranged factors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from torchsep.arrays import entrance


@dataclass(frozen=True)
class Factors:
    """The result of `NMF`, X ≈ WH, and the base of every other model's result.

    A model is X ≈ `left` @ `right`, where `right` is linear in H and `left` in each other factor.
    Those two and their adjoint, `gather`, are all that the solver needs.

    Attributes:
        W: Templates ``(..., freq, component)``.
        H: Activations ``(..., component, frame)``. They carry the input's level.
        cost: With ``track_cost=True``, the cost at the start and after each iteration,
            ``(..., iterations + 1)``, penalties included, for the input scaled to unit mean.
        iterations: How many iterations each item ran.
    """

    W: Tensor
    H: Tensor
    cost: Tensor | None = field(default=None, kw_only=True)
    iterations: Tensor | None = field(default=None, kw_only=True)

    #: The factors, in the order of their updates.
    order: ClassVar[tuple[str, ...]] = ("H", "W")
    #: Whether this is NMFD's model, whose updates have kernels of their own.
    lagged: ClassVar[bool] = False

    def left(self) -> Tensor:
        """``(..., rows, inner)``. The component varies fastest along the inner axis."""
        return self.W

    def right(self) -> Tensor:
        """``(..., inner, frame)``."""
        return self.H

    def _is_bare(self, name: str) -> bool:
        """Whether `left` or `right` gives that factor as it is."""
        if name == "H":
            return type(self).right is Factors.right
        return name == "W" and type(self).left is Factors.left

    def gather(self, name: str, gradient: Tensor) -> Tensor:
        """Turn a gradient in `right` (for H) or in `left` (otherwise) into one in that factor."""
        return gradient

    def ties(self) -> Tensor | None:
        """``(source, component)``, if the model itself gives each component to a source."""
        return None

    @entrance()
    def reconstruct(self, groups: Tensor | None = None) -> Tensor:
        """The model of the input, or one for each row of `groups`, ``(..., group, component)``.

        A row holds the weight of each component in that group. The group axis comes after the
        batch axes.
        """
        left, right = self.left(), self.right()
        if groups is not None:
            weights = groups.tile(right.shape[-2] // groups.shape[-1])
            left, right = left[..., None, :, :], right[..., None, :, :] * weights[..., None]
        return (right.mT @ left.mT).mT  # frame after frame in memory, like an STFT

    def pooled(self) -> Self:
        """The mean of the models along the first batch axis, as one with all their components."""
        tensors = {
            name: torch.cat(x.unbind(), -2 if name == "H" else -1)
            for name, x in self.tensors().items()
        }
        tensors["H"] = tensors["H"] / len(self.H)
        if self.cost is not None:
            tensors["cost"] = self.cost.mean(0)
        if self.iterations is not None:
            tensors["iterations"] = self.iterations.amax(0)
        return self.updated(**tensors)

    def tensors(self) -> dict[str, Tensor]:
        """The factors by name."""
        return {name: getattr(self, name) for name in self.order}

    def updated(self, **tensors: Tensor) -> Self:
        """A copy with these fields replaced."""
        return replace(self, **tensors)

    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        """A copy with `function` applied to every tensor, to reshape the batch or move it."""
        tensors = {name: getattr(self, name) for name in (*self.order, "cost", "iterations")}
        return self.updated(**{k: function(v) for k, v in tensors.items() if v is not None})
