"""Multiplicative updates for every factor model."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import threshold
from torch.utils.checkpoint import checkpoint

from torchsep.factor.divergence import Objective, step_exponent
from torchsep.factor.factors import Factors
from torchsep.factor.penalties import Penalties
from torchsep.kernels.dispatch import momentum_kernel

F = TypeVar("F", bound=Factors)

#: Iterations between two stopping tests, and between two checkpoints.
ROUND = 10
_MOST_GROWTH = 1.3  # by which momentum on the logarithms may scale an entry in one step


@dataclass(frozen=True)
class Schedule:
    """How the solver runs. `FactorModel` describes the fields."""

    iterations: int
    tol: float
    extrapolate: bool | str
    track_cost: bool
    checkpoint: bool


class Momentum(NamedTuple):
    """What `extrapolated` takes after the factor."""

    before: Tensor
    weight: float
    most: float | None


class Problem:
    """A batch of matrices ``(batch, rows, frame)`` of unit mean, and the cost of a fit to them.

    The first `fixed` templates stay as they start. With None, every factor but H does.
    It takes `data` over, since a copy would cost as much as an iteration.
    """

    def __init__(
        self,
        data: Tensor,
        start: Factors,
        *,
        beta: float,
        mask: Tensor | None,
        fixed: int | None,
        penalties: Penalties,
    ) -> None:
        held = {
            "H": False,
            "W": fixed in (None, start.W.shape[-1]),
            # The gain of a lone channel adds nothing to W's scale.
            "G": fixed is None or data.shape[1] == start.W.shape[-2],
        }
        self.free = [name for name in start.order if not held[name]]
        self.of_right = Objective.of(data, beta, mask, start)
        self.of_left = self.of_right.transposed() if len(self.free) > 1 else None
        self.fixed, self.gamma = fixed or 0, step_exponent(beta)
        self.penalties = penalties.bind(data, mask, self.fixed)
        # A product of two entries above this bound is never denormal, which would stall the CPU.
        self.least = torch.finfo(data.dtype).tiny ** 0.4

    def cost(self, factors: Factors) -> Tensor:
        cost = self.of_right.cost(factors.left(), factors.right())
        for name, penalty in self.penalties:
            cost = cost + penalty(getattr(factors, name)).cost
        return cost

    def update(self, factors: F, name: str, momentum: Momentum | None = None) -> F:
        """`factors` after one update of the factor called `name`, which `momentum` first moves."""
        new = self._updated(factors, name, momentum)
        if name == "W" and self.fixed:
            new = torch.cat([factors.W[..., : self.fixed], new[..., self.fixed :]], -1)
        return factors.updated(**{name: new})

    def _updated(self, factors: Factors, name: str, momentum: Momentum | None) -> Tensor:
        flipped, whole = name != "H", name not in dict(self.penalties)
        objective = self.of_left if flipped else self.of_right
        assert objective is not None

        def upright(x: Tensor) -> Tensor:
            return x.mT if flipped else x

        old, bare = getattr(factors, name), factors._is_bare(name)
        update = objective.updater(hastened=bool(momentum)) if whole and bare else None
        if momentum and update:
            fused = momentum._replace(before=upright(momentum.before))
            return upright(update(*_operands(factors, flipped), self.least, fused))
        if momentum:
            moved = (momentum_kernel(old, momentum.before) or extrapolated)(old, *momentum)
            return self._updated(factors.updated(**{name: moved}), name, None)
        if update:
            return upright(update(*_operands(factors, flipped), self.least))
        if whole and factors.lagged and (deconvolve := objective.deconvolver()):
            return deconvolve(name, factors.W, factors.H, self.least)
        terms = objective.terms(*_operands(factors, flipped))
        return self._multiplied(name, old, *(factors.gather(name, upright(x)) for x in terms))

    def _multiplied(self, name: str, old: Tensor, negative: Tensor, positive: Tensor) -> Tensor:
        """factor ⊙ (negative / positive part of its gradient)^γ."""
        for penalised, penalty in self.penalties:
            if penalised == name:
                extra = penalty(old)
                negative, positive = negative + extra.negative, positive + extra.positive
        ratio = negative / (positive + self.least)
        if self.gamma != 1:
            ratio = (self.gamma * ratio.clamp_min(self.least).log()).exp()  # quicker than **
        return threshold(ratio * old, self.least, 0.0)


def _operands(factors: Factors, flipped: bool) -> tuple[Tensor, Tensor]:
    left, right = factors.left(), factors.right()
    return (right.mT, left.mT) if flipped else (left, right)


def solve(problem: Problem, start: F, schedule: Schedule) -> F:
    """Run the updates. Only the stopping test, when ``tol > 0``, waits for the device."""
    most = _MOST_GROWTH if schedule.extrapolate == "log" else None

    def run(steps: range, factors: F, previous: F) -> tuple[F, F, list[Tensor]]:
        costs = []
        for step in steps:
            before = factors
            for name in problem.free:
                momentum = Momentum(getattr(previous, name), step / (step + 3), most)
                factors = problem.update(factors, name, momentum if schedule.extrapolate else None)
            previous = before
            if schedule.track_cost:
                costs.append(problem.cost(factors))
        return factors, previous, costs

    factors = previous = start
    active = start.H.new_ones(start.H.shape[0], dtype=torch.bool)
    counts = torch.zeros_like(active, dtype=torch.long)
    curve = [problem.cost(start)] if schedule.track_cost or schedule.tol else []
    for first in range(0, schedule.iterations, ROUND):
        steps = range(first, min(first + ROUND, schedule.iterations))
        if schedule.checkpoint and torch.is_grad_enabled():
            moved, previous, costs = checkpoint(run, steps, factors, previous, use_reentrant=False)
        else:
            moved, previous, costs = run(steps, factors, previous)
        counts = counts + active * len(steps)
        if not schedule.tol:
            factors, curve = moved, curve + costs
            continue
        factors, last = chosen(active, moved, factors), curve[-1]
        curve += [cost.where(active, last) for cost in costs or [problem.cost(factors)]]
        active = active & ((last - curve[-1]).abs() > schedule.tol * last)
        if not active.any():
            break
    if schedule.track_cost:
        curve += curve[-1:] * (schedule.iterations + 1 - len(curve))
        factors = factors.updated(cost=torch.stack(curve, -1))
    return factors.updated(iterations=counts)


def extrapolated(now: Tensor, before: Tensor, weight: float, most: float | None) -> Tensor:
    """Nesterov momentum on the entries that grew (Hien, Leplat and Gillis 2025).

    With `most` it acts on the logarithms instead, and takes no growth to be greater than that.
    """
    if most is None:
        return now.add((now - before).relu(), alpha=weight)
    growth = (now / (before + 1e-15)).clamp(1 / most, most)
    return now * (weight * growth.log()).exp()


def chosen(active: Tensor, moved: F, held: F) -> F:
    """`moved` for the items that are `active`, and `held` for their neighbours."""
    return held.updated(
        **{
            name: new.where(active.view(-1, *[1] * (new.ndim - 1)), getattr(held, name))
            for name, new in moved.tensors().items()
        }
    )
