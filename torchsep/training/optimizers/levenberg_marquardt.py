"""The Levenberg-Marquardt optimiser, for small networks and squared error."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.func import jacrev, vmap
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from torchsep.errors import SettingError

#: ``(parameters, *one example) -> its residuals``
Residual = Callable[..., Tensor]

_MOST_PARAMETERS = 5000
_AT_ONCE = 1024  # examples whose Jacobian is held


class LevenbergMarquardt(torch.optim.Optimizer):
    """θ ← θ − (JᵀJ + (μ + λ)I)⁻¹ (Jᵀr + λθ), with μ raised until the error falls.

    Call `observe` with the batch before or during each `step`.

    Args:
        params: The parameters.
        damping: The first μ.
        weight_decay: λ, against the mean squared error.
    """

    def __init__(
        self, params: Iterable[Tensor], *, damping: float = 1e-2, weight_decay: float = 0.0
    ) -> None:
        super().__init__(params, {"damping": damping, "weight_decay": weight_decay})
        self.weights: list[Tensor] = self.param_groups[0]["params"]
        if (count := sum(weight.numel() for weight in self.weights)) > _MOST_PARAMETERS:
            raise SettingError(
                f"{count} weights are too many for levenberg_marquardt; use optimizer=adam"
            )

    def observe(self, residual: Residual, *batch: Tensor) -> None:
        self.residual, self.batch = residual, batch

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        group, theta = self.param_groups[0], parameters_to_vector(self.weights).detach()
        each, count = (None, *[0] * len(self.batch)), len(self.batch[0])
        decay = group["weight_decay"]

        def residual(vector: Tensor, *example: Tensor) -> Tensor:
            pieces = vector.split([weight.numel() for weight in self.weights])
            return self.residual(
                [p.view_as(w) for p, w in zip(pieces, self.weights, strict=True)], *example
            )

        def cost(vector: Tensor) -> Tensor:
            errors = vmap(residual, each)(vector, *self.batch)
            return errors.square().sum() / count + decay * vector.square().sum()

        identity = torch.eye(len(theta), device=theta.device)
        curvature, gradient = decay * identity, decay * theta
        for part in zip(*(x.split(_AT_ONCE) for x in self.batch), strict=True):
            jacobian = vmap(jacrev(residual), each)(theta, *part).flatten(0, -2)
            curvature = curvature + jacobian.T @ jacobian / count
            gradient = gradient + jacobian.T @ vmap(residual, each)(theta, *part).flatten() / count
        before = cost(theta)
        while group["damping"] < 1e6:
            trial = (
                theta - torch.linalg.solve_ex(curvature + group["damping"] * identity, gradient)[0]
            )
            if cost(trial) < before:
                vector_to_parameters(trial, self.weights)
                break
            group["damping"] *= 10
        group["damping"] = max(group["damping"] / 10, 1e-8)
        return loss
