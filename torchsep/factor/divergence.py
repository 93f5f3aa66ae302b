"""The β-divergence, and the two halves of its gradient that make a multiplicative update."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torchsep.factor.factors import Factors
from torchsep.kernels.dispatch import terms_kernel


def beta_divergence(x: Tensor, model: Tensor, beta: float) -> Tensor:
    """d(x | model) for each entry. Both must be positive."""
    if beta == 2:
        return (x - model).square() / 2
    if beta == 1:
        return x * (x / model).log() - x + model
    if beta == 0:
        return x / model - (x / model).log() - 1
    terms = x**beta + (beta - 1) * model**beta - beta * x * model ** (beta - 1)
    return terms / (beta * (beta - 1))


def step_exponent(beta: float) -> float:
    """The γ that keeps the cost from rising (Févotte and Idier 2011)."""
    if beta < 1:
        return 1 / (2 - beta)
    return 1 / (beta - 1) if beta > 2 else 1.0


def gradient_terms(
    target: Tensor, left: Tensor, right: Tensor, *, beta: float, mask: Tensor | None = None
) -> tuple[Tensor, Tensor | None]:
    """See `Objective.terms`. The positive part is None where that gets it without forming Λ."""
    if beta == 2 and mask is None:
        return left.mT @ target, None
    model = left @ right + torch.finfo(target.dtype).eps
    if beta == 1:
        return left.mT @ (target / model), None
    power = model ** (beta - 1)
    weighted = power if mask is None else power * mask
    return left.mT @ (target / model * power), left.mT @ weighted


class Objective:
    """D(X + ε | AB + ε) for a batch of matrices X of unit mean, seen as a function of B.

    Attributes:
        target: (X + ε) ⊙ mask, ``(batch, rows, columns)``.
        beta: The divergence's β.
        mask: Weights of the entries, broadcastable to X, or None.
        start: The factors that A and B will be made of, which tell whether a kernel may be used.
    """

    def __init__(self, target: Tensor, beta: float, mask: Tensor | None, start: Factors) -> None:
        self.target, self.beta, self.mask, self.start = target, beta, mask, start
        self.floor, self.fused = torch.finfo(target.dtype).eps, None
        self.plain = partial(gradient_terms, target, beta=beta, mask=mask)
        if mask is None or beta == 1:
            inner = start.right().shape[-2]
            self.fused = terms_kernel(
                target,
                beta,
                self.floor,
                inner,
                *start.tensors().values(),
                plain=lambda x: partial(gradient_terms, x, beta=beta),
            )

    @classmethod
    def of(cls, data: Tensor, beta: float, mask: Tensor | None, start: Factors) -> "Objective":
        """The objective for X = `data`, which becomes its `target` in place."""
        target = data.add_(torch.finfo(data.dtype).eps)
        return cls(target if mask is None else target * mask, beta, mask, start)

    def transposed(self) -> "Objective":
        """The same cost as a function of Aᵀ, since Xᵀ ≈ BᵀAᵀ."""
        mask = None if self.mask is None else self.mask.mT
        return Objective(self.target.mT, self.beta, mask, self.start)

    def cost(self, left: Tensor, right: Tensor) -> Tensor:
        """The divergence of each item."""
        model = left @ right + self.floor
        if self.mask is None:
            return beta_divergence(self.target, model, self.beta).sum((-2, -1))
        data = (self.target / self.mask.where(self.mask > 0, 1)).clamp_min(self.floor)
        return (beta_divergence(data, model, self.beta) * self.mask).sum((-2, -1))

    def terms(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        """Aᵀ(X ⊙ Λ^(β−2)) and AᵀΛ^(β−1): the negative and positive part of the gradient in B."""
        negative, positive = (self.fused or self.plain)(left, right)
        if positive is not None:
            return negative, positive
        if self.beta == 2:
            return negative, left.mT @ left @ right + self.floor * left.sum(-2)[..., None]
        return negative, self._weighted_sums(left).expand_as(negative)

    def correlation(self, left: Tensor, right: Tensor) -> Tensor:
        """AᵀX, which for β = 2 is the negative part of the gradient."""
        return (self.fused or self.plain)(left, right)[0]

    def updater(self, *, hastened: bool) -> Callable[..., Tensor] | None:
        """A kernel ``(A, B, least) -> B`` for the whole update, if there is one.

        One that is `hastened` also takes B's momentum.
        """
        able = self.mask is None and (not hastened or hasattr(self.fused, "takes_momentum"))
        return getattr(self.fused, "update", None) if able else None

    def deconvolver(self) -> Callable[[str, Tensor, Tensor, float], Tensor] | None:
        """A kernel ``(name, W, H, least) -> factor`` for an update of NMFD, if there is one."""
        plain = self.mask is None and self.beta == 1
        return getattr(self.fused, "deconvolve", None) if plain else None

    def _weighted_sums(self, left: Tensor) -> Tensor:
        """Aᵀ·mask, without expanding a mask that is the same in every row."""
        if self.mask is not None and self.mask.shape[-2] > 1:
            return left.mT @ self.mask
        sums = left.sum(-2)[..., None]
        return sums if self.mask is None else sums * self.mask
