"""Coordinate descent for the Euclidean cost: HALS with extrapolation (Ang and Gillis 2019)."""

from functools import reduce

import torch
from torch import Tensor

from torchsep.factor.solver import ROUND, F, Problem, Schedule, chosen
from torchsep.kernels.dispatch import sweep_kernel

_SWEEPS = 2  # over the components, for each pass over the data


def sweep(factor: Tensor, target: Tensor, gram: Tensor, first: int, count: int) -> Tensor:
    """Lower ½ Bᵀ·gram·B − Bᵀ·target over B ≥ 0 ``(batch, component, n)``, a component at a time.

    It makes `count` sweeps from `factor`, over the components from `first` on.
    """
    rank = factor.shape[1]
    curvature = gram.diagonal(dim1=1, dim2=2)[..., None]
    steps = (curvature > 0) / curvature.where(curvature > 0, 1)
    for k in [*range(first, rank)] * count:
        own = slice(k, k + 1)
        row = (factor[:, own] + steps[:, own] * (target[:, own] - gram[:, own] @ factor)).relu()
        factor = factor.slice_scatter(row, 1, k, k + 1)
    return factor


def descend(problem: Problem, start: F, schedule: Schedule) -> F:
    """Each factor is solved for in turn, and then pushed on in the direction that it moved.

    A push that raises the cost is undone, and the next is smaller, so the cost never rises.
    """
    order = ["H", *(name for name in problem.free if name != "H")]
    exact = _widest(start.H)
    energy = problem.of_right.target.norm(dim=-1).to(exact).square().sum(-1) / 2
    cost = (
        problem.cost(start).to(exact) if schedule.track_cost or schedule.tol else energy + torch.inf
    )
    best = solved = ahead = start
    push, most = torch.full_like(cost, 0.5), torch.ones_like(cost)
    active, curve = torch.ones_like(cost, dtype=torch.bool), [cost]
    counts = torch.zeros_like(active, dtype=torch.long)
    for step in range(schedule.iterations):
        before, fit = solved, ahead
        for name in order:
            new, gain = _solve(problem, ahead, name)
            fit, solved, old = (
                ahead.updated(**{name: new}),
                solved.updated(**{name: new}),
                getattr(before, name),
            )
            pushed = (new + (push * bool(step)).to(new)[:, None, None] * (new - old)).relu()
            ahead = ahead.updated(**{name: pushed})

        better = active & (energy - gain <= cost)
        best, cost, counts = (
            chosen(better, fit, best),
            (energy - gain).where(better, cost),
            counts + active,
        )
        solved, ahead = chosen(better, solved, best), chosen(better, ahead, best)
        most, push = (
            (1.05 * most).clamp_max(1).where(better, push),
            most.minimum(1.1 * push).where(better, push / 1.5),
        )
        curve.append(cost)
        if schedule.tol and step % ROUND == ROUND - 1:
            active = active & (curve[-1 - ROUND] - cost > schedule.tol * curve[-1 - ROUND])
            if not active.any():
                break
    if schedule.track_cost:
        curve += curve[-1:] * (schedule.iterations + 1 - len(curve))
        best = best.updated(cost=torch.stack(curve, -1).clamp_min(0).to(start.H))
    return best.updated(iterations=counts)


def _solve(problem: Problem, factors: F, name: str) -> tuple[Tensor, Tensor]:
    """The factor called `name` for the others as they are, and by how much the fit beats none."""
    left, right = factors.left(), factors.right()
    rows = {key: x if key == "H" else x.mT for key, x in factors.tensors().items()}
    if name == "H":
        target = problem.of_right.correlation(left, right)
    else:
        assert problem.of_left is not None
        target = factors.gather(name, problem.of_left.correlation(right.mT, left.mT).mT).mT
    gram = reduce(torch.mul, (x @ x.mT for key, x in rows.items() if key != name))
    new = (sweep_kernel(rows[name], target, gram) or sweep)(
        rows[name], target, gram, problem.fixed * (name == "W"), _SWEEPS
    )
    gain = (new.detach() * (target - gram @ new / 2).detach()).sum((1, 2), dtype=_widest(new))
    return new if name == "H" else new.mT, gain


def _widest(like: Tensor) -> torch.dtype:
    """The dtype for costs. Apple's GPU has no float64, and others are slow at it."""
    return torch.float64 if like.is_cpu else like.dtype
