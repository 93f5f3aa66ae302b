"""Muon (Jordan et al. 2024), which trains small convolutional networks in far fewer steps."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor


class Muon(torch.optim.AdamW):
    """Orthogonalised momentum for the weights of hidden layers, and AdamW for all else.

    `torch.optim.Muon` takes no convolutions. Updates have the size of AdamW's (Liu et al. 2025),
    so that one learning rate serves both.
    """

    def __init__(self, parameters: Iterable[Tensor], *, lr: float, weight_decay: float) -> None:
        hidden: list[Tensor] = []
        others: list[Tensor] = []
        for own in parameters:
            (hidden if own.ndim > 2 and min(own.shape[:2]) >= 8 else others).append(own)
        groups: list[dict[str, Any]] = [{"params": hidden}, {"params": others, "weight_decay": 0}]
        super().__init__(groups, lr=lr, betas=(0.9, 0.99), weight_decay=weight_decay)

    def step(self, closure: Any = None) -> Any:
        loss, group = closure and closure(), self.param_groups[0]
        with torch.no_grad():
            for weight in (own for own in group["params"] if own.grad is not None):
                state = self.state[weight]
                state.setdefault("step", torch.zeros(()))  # AdamW looks for it when it resumes
                momentum = state.setdefault("momentum", torch.zeros_like(weight))
                ahead = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1)
                update = orthogonalised(ahead).view(weight.shape) * 0.2 * max(ahead.shape) ** 0.5
                weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(group["lr"] * update)
                weight.grad = None
        super().step()
        return loss


def orthogonalised(matrix: Tensor) -> Tensor:
    """With every singular value moved near one, by five Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T.contiguous()
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x
