"""Penalties on the factors.

Each is blind to the scale of a component, so the solver cannot escape it by moving scale between
W and H. Each is weighted by the size of the data, so one weight suits every input.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

_TINY = 1e-12


@dataclass(frozen=True)
class Penalty:
    """A cost for each item, and its gradient split as ``positive - negative``."""

    cost: Tensor
    negative: Tensor
    positive: Tensor


def sparsity(H: Tensor, *, seen: Tensor, weight: Tensor) -> Penalty:
    """Σ h / σ over the `seen` frames, with σ the component's RMS (Virtanen 2007)."""
    h = H.reshape(len(H), -1, *H.shape[-2:]) * seen
    count, power = _power(h, seen)
    total, scale = h.sum((1, 3), keepdim=True), weight * power.rsqrt()
    negative = scale * h * total / (count * power)
    return _shaped(scale * total, negative, scale * seen, H)


def continuity(H: Tensor, *, seen: Tensor, weight: Tensor) -> Penalty:
    """Σ (hₜ − hₜ₋₁)² / σ² over neighbouring `seen` frames (Virtanen 2007)."""
    h = H.reshape(len(H), -1, *H.shape[-2:]) * seen
    count, power = _power(h, seen)
    linked, scale = seen[..., 1:] * seen[..., :-1], weight / power
    total = (h.diff().square() * linked).sum((1, 3), keepdim=True)
    neighbours = pad(h[..., :-1] * linked, (1, 0)) + pad(h[..., 1:] * linked, (0, 1))
    links = pad(linked, (1, 0)) + pad(linked, (0, 1))
    negative = 2 * scale * (neighbours + h * total / (count * power))
    return _shaped(scale * total, negative, 2 * scale * links * h, H)


def orthogonality(W: Tensor, *, fixed: int, weight: Tensor) -> Penalty:
    """Σ cos² between each free template and each fixed one (Kitamura et al. 2013)."""
    w = W.reshape(len(W), 1, -1, W.shape[-1])
    energy = w.square().sum(-2, keepdim=True) + _TINY
    known, free = (w * energy.rsqrt())[..., :fixed], w[..., fixed:]
    overlap, scale = known.mT @ free, weight / energy[..., fixed:]
    total = overlap.square().sum(-2, keepdim=True)
    negative = pad(2 * scale * free * total / energy[..., fixed:], (fixed, 0))
    return _shaped(scale * total, negative, pad(2 * scale * (known @ overlap), (fixed, 0)), W)


def _power(h: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """How many entries each component has, and their mean square."""
    count = seen.sum(-1, keepdim=True).clamp_min(1) * h.shape[1]
    return count, h.square().sum((1, 3), keepdim=True) / count + _TINY


def _shaped(cost: Tensor, negative: Tensor, positive: Tensor, like: Tensor) -> Penalty:
    parts = (part.expand_as(negative).reshape(like.shape) for part in (negative, positive))
    return Penalty(cost.sum((1, 2, 3)), *parts)


@dataclass(frozen=True)
class Penalties:
    """The weight of each penalty, against the mean divergence of an entry."""

    sparsity: float
    continuity: float
    orthogonality: float
    rank: int

    def bind(
        self, data: Tensor, mask: Tensor | None, fixed: int
    ) -> list[tuple[str, Callable[[Tensor], Penalty]]]:
        """The penalties in use for this data, each with the name of the factor it acts on."""
        batch, rows, frames = data.shape
        seen = data.new_ones(batch, 1, 1, frames)
        if mask is not None:
            seen = seen * (mask.amax(-2) > 0)[:, None, None]
        per_frame = torch.full_like(seen[..., :1], rows / self.rank)
        bound: list[tuple[str, Callable[[Tensor], Penalty]]] = []
        for function, weight in ((sparsity, self.sparsity), (continuity, self.continuity)):
            if weight:
                bound.append(("H", partial(function, seen=seen, weight=weight * per_frame)))
        if self.orthogonality and 0 < fixed < self.rank:
            pairs = fixed * (self.rank - fixed)
            scale = self.orthogonality * rows / pairs * seen.sum(-1, keepdim=True)
            bound.append(("W", partial(orthogonality, fixed=fixed, weight=scale)))
        return bound
