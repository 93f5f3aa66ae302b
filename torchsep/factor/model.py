"""The module that every factor model is: settings, a start, and a call to the solver."""

import copy
import math
from typing import ClassVar, Generic, Self

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.errors import InputError, SettingError, check_choice, check_count, check_number
from torchsep.factor.descent import descend
from torchsep.factor.penalties import Penalties
from torchsep.factor.solver import ROUND, F, Problem, Schedule, solve
from torchsep.factor.start import nndsvd, uniform
from torchsep.kernels.dispatch import readable

MAX_RANK = 2048


class FactorModel(nn.Module, Generic[F]):
    """Fits non-negative factors to each item of a batch of magnitudes.

    Gradients flow through all iterations to the input and to given starting factors.

    Args:
        rank: Number of components.
        beta: The divergence: 0 Itakura-Saito, 1 Kullback-Leibler, 2 Euclidean, or any other.
        iterations: The most iterations to run.
        tol: An item stops once ten iterations change its cost by less than this share.
            0 runs every iteration.
        seed: Seed of the random start. Every item starts from the same numbers.
        solver: ``"mu"``, multiplicative updates, or ``"cd"``, coordinate descent, which needs far
            fewer iterations. That is for NMF and NTF with ``beta=2``, without penalties.
        init: ``"random"``; ``"nndsvd"``, which no gradient passes through; or for NMF and NTF
            ``"coarse"``, the templates of a first fit to every fourth frame.
        sparsity: Weight of the penalty on dense activations. Try 0.1.
        continuity: Weight of the penalty on activations that jump. Try 0.1.
        orthogonality: Weight of the penalty on free templates that resemble fixed ones. Try 1.
        extrapolate: Add momentum. It needs fewer iterations, but the cost may rise on the way.
            ``"log"`` also hastens the entries that shrink, and needs fewer still.
        track_cost: Record the cost after each iteration, which takes longer than the iteration.
        checkpoint: When backpropagating, keep every tenth iteration and recompute the others.
    """

    result: type[F]
    #: The axes of one item of the input.
    axes: ClassVar[tuple[str, ...]] = ("freq", "frame")
    solvers: ClassVar[tuple[str, ...]] = ("mu",)
    inits: ClassVar[tuple[str, ...]] = ("random", "nndsvd")

    def __init__(
        self,
        rank: int = 16,
        beta: float = 1.0,
        iterations: int = 100,
        tol: float = 0.0,
        seed: int = 0,
        *,
        solver: str = "mu",
        init: str = "random",
        sparsity: float = 0.0,
        continuity: float = 0.0,
        orthogonality: float = 0.0,
        extrapolate: bool | str = False,
        track_cost: bool = False,
        checkpoint: bool = False,
    ) -> None:
        super().__init__()
        self.rank = check_count("rank", rank, 1, MAX_RANK)
        self.beta = check_number("beta", beta, -math.inf)
        self.iterations = check_count("iterations", iterations, 0)
        self.tol = check_number("tol", tol)
        self.seed = check_count("seed", seed, 0)
        self.init = check_choice("init", init, self.inits)
        self.sparsity = check_number("sparsity", sparsity)
        self.continuity = check_number("continuity", continuity)
        self.orthogonality = check_number("orthogonality", orthogonality)
        if isinstance(extrapolate, str):
            check_choice("extrapolate", extrapolate, ("log",))
        self.extrapolate, self.track_cost, self.checkpoint = extrapolate, track_cost, checkpoint
        self.solver = check_choice("solver", solver, self.solvers)
        if solver == "cd" and (beta != 2 or sparsity or continuity or orthogonality or checkpoint):
            raise SettingError(
                "solver=cd needs beta=2, and takes no penalty or checkpoint; or use solver=mu"
            )

    def with_rank(self, rank: int) -> Self:
        """The same settings for another number of components."""
        other = copy.copy(self)
        other.rank = check_count("rank", rank, 1, MAX_RANK)
        return other

    def shapes(self, *item: int) -> dict[str, tuple[int, ...]]:
        """The shape of each factor for one item of this shape."""
        return {"W": (item[-2], self.rank), "H": (self.rank, item[-1])}

    def shaped(self, templates: Tensor) -> Tensor:
        """The templates to start from, given random ones."""
        return templates

    @entrance()
    def forward(
        self, magnitudes: Tensor, *, mask: Tensor | None = None, fixed: int = 0, **given: Tensor
    ) -> F:
        """Factorise `magnitudes`.

        Args:
            magnitudes: Non-negative values. Axes before the model's own are a batch.
            mask: One (or True) for entries to fit, zero for padded or missing ones.
                It broadcasts to `magnitudes`.
            fixed: How many of the given templates, from the first, never change.
            **given: Starting factors by name, such as ``W=`` and ``H=``. They broadcast over the
                batch. If W has fewer than `rank` components, the others start as usual.
        """
        check_count("fixed", fixed, 0, given["W"].shape[-1] if "W" in given else 0)
        return self._fit(magnitudes, mask, fixed, given)

    @entrance()
    def restarted(self, magnitudes: Tensor, restarts: int, *, mask: Tensor | None = None) -> F:
        """Fits from different starts, along a new first batch axis.

        Each stops in another local minimum, so their errors average out in `Factors.pooled`.
        """
        batch, item = magnitudes.shape[: -len(self.axes)], magnitudes.shape[-len(self.axes) :]
        shape = (restarts, *[1] * len(batch), *self.shapes(*item)["W"])
        drawn = self.shaped(0.1 + uniform(shape, 8 * self.seed + 7, magnitudes))
        given = {"W": drawn} if restarts > 1 else {}
        return self._fit(magnitudes.expand(restarts, *magnitudes.shape), mask, 0, given)

    @entrance()
    def activate(self, magnitudes: Tensor, factors: F) -> F:
        """The activations that explain other `magnitudes` by `factors`, which all stay fixed."""
        given = {name: tensor for name, tensor in factors.tensors().items() if name != "H"}
        batch = factors.H.shape[
            : factors.H.ndim - len(self.shapes(*magnitudes.shape[-len(self.axes) :])["H"])
        ]
        magnitudes = magnitudes.expand(*batch, *magnitudes.shape[-len(self.axes) :])
        model = self.with_rank(factors.W.shape[-1])
        if self.extrapolate:  # with momentum, H alone settles quickly
            model.iterations = min(self.iterations, 2 * ROUND)
        return model._fit(magnitudes, None, None, given)

    def _fit(
        self, magnitudes: Tensor, mask: Tensor | None, fixed: int | None, given: dict[str, Tensor]
    ) -> F:
        """With `fixed` None, H alone is fitted."""
        self._check(magnitudes, mask)
        if self.init == "coarse" and fixed is not None and "H" not in given:
            given = self._coarse(magnitudes, mask, fixed, given)
        batch, item = magnitudes.shape[: -len(self.axes)], magnitudes.shape[-len(self.axes) :]
        data = magnitudes.reshape(-1, math.prod(item[:-1]), item[-1])
        if mask is not None:
            mask = _as_matrices(mask.to(data), batch, item)
            data = data.where(mask > 0, 0)

        # The solver sees unit mean, so that its floors scale with the recording.
        level = _mean(data, mask)
        unit = level.where(level >= torch.finfo(level.dtype).tiny, 1)
        data = _scaled(data, 1 / unit)
        start = self._start(data, mask, unit, batch, item, given)
        penalties = Penalties(self.sparsity, self.continuity, self.orthogonality, self.rank)
        if self.solver == "cd" and mask is not None:
            if mask.shape[1] > 1:
                raise SettingError("solver=cd can leave out only whole frames; use solver=mu")
            # Silent frames without activations cost nothing, and stay so.
            start, mask = start.updated(H=start.H * (mask > 0)), None
        problem = Problem(data, start, beta=self.beta, mask=mask, fixed=fixed, penalties=penalties)
        schedule = Schedule(
            self.iterations, self.tol, self.extrapolate, self.track_cost, self.checkpoint
        )
        factors = (descend if self.solver == "cd" else solve)(problem, start, schedule)
        factors = factors.updated(H=_scaled(factors.H, level))
        return factors.map(lambda tensor: tensor.reshape(batch + tensor.shape[1:]).contiguous())

    def _coarse(
        self, magnitudes: Tensor, mask: Tensor | None, fixed: int, given: dict[str, Tensor]
    ) -> dict[str, Tensor]:
        """Neighbouring frames are much alike, so a few of them teach the templates cheaply."""
        model = copy.copy(self)
        model.init, model.iterations, model.track_cost = "random", 4 * ROUND, False
        few = None if mask is None else torch.atleast_1d(mask)[..., ::4]
        fit = model._fit(magnitudes[..., ::4].contiguous(), few, fixed, given)
        # A multiplicative update cannot move a zero, which the other frames may want moved.
        tensors = {
            name: x + 0.01 * x.mean(-1, keepdim=True) + 1e-6
            for name, x in fit.tensors().items()
            if name != "H"
        }
        return tensors | {"W": torch.cat([fit.W[..., :fixed], tensors["W"][..., fixed:]], -1)}

    def _check(self, magnitudes: Tensor, mask: Tensor | None) -> None:
        name, axes = type(self).__name__, ", ".join(self.axes)
        if magnitudes.dtype not in (torch.float32, torch.float64):
            raise InputError(f"{name} takes float32 or float64 magnitudes, not {magnitudes.dtype}")
        if magnitudes.ndim < len(self.axes) or magnitudes.numel() == 0:
            raise InputError(f"{name} takes (..., {axes}), not {tuple(magnitudes.shape)}")
        if readable(magnitudes):
            values = magnitudes if mask is None else magnitudes.where(mask > 0, 0)
            if not (values.amin() >= 0 and values.amax() < math.inf):
                raise InputError(f"{name} takes finite, non-negative magnitudes")

    def _start(
        self,
        data: Tensor,
        mask: Tensor | None,
        level: Tensor,
        batch: torch.Size,
        item: torch.Size,
        given: dict[str, Tensor],
    ) -> F:
        tensors = self._draw(data, item)
        for name, value in given.items():
            if name not in tensors:
                raise SettingError(f"{type(self).__name__} has no factor {name}")
            drawn, shape = tensors[name], tuple(tensors[name].shape[1:])
            own = (*shape[:-1], min(shape[-1], value.shape[-1])) if name == "W" else shape
            if value.shape[-len(own) :] != own:
                raise InputError(f"{name} must end in shape {shape}, not {tuple(value.shape)}")
            value = value.to(data).expand(*batch, *own).reshape(-1, *own)
            rest = _scaled(drawn[..., own[-1] :], value.flatten(1).mean(1))
            tensors[name] = torch.cat([value, rest], -1)
        start = self.result(**tensors)
        if "H" in given:
            return start.updated(H=_scaled(start.H, 1 / level))
        model = _mean(start.left().mean(-2, keepdim=True) @ start.right(), _seen_frames(mask))
        return start.updated(H=_scaled(start.H, 1 / model.where(model > 0, 1)))

    def _draw(self, data: Tensor, item: torch.Size) -> dict[str, Tensor]:
        tensors = {}
        for index, (name, shape) in enumerate(self.shapes(*item).items()):
            # Drawn with the last axis slowest: more frames or components only add numbers.
            drawn = 0.1 + uniform(shape[::-1], 8 * self.seed + index, data)
            drawn = drawn.permute(*reversed(range(len(shape)))).contiguous()
            tensors[name] = drawn.expand(len(data), *shape)
        if self.init == "nndsvd":
            spectrogram = data.detach().unflatten(1, (-1, item[-2])).mean(1)
            for name, leading in zip("WH", nndsvd(spectrogram, self.rank, self.seed), strict=True):
                # A multiplicative update cannot move a zero, hence the small random part.
                leading = leading.view(-1, *[1] * (tensors[name].ndim - 3), *leading.shape[1:])
                tensors[name] = leading + 0.01 * tensors[name]
        return tensors | {"W": self.shaped(tensors["W"])}

    def extra_repr(self) -> str:
        return f"rank={self.rank}, beta={self.beta}, iterations={self.iterations}"


def _as_matrices(mask: Tensor, batch: torch.Size, item: torch.Size) -> Tensor:
    """``(batch, rows, frame)``, with a single row if the mask only tells frames apart."""
    rows = item[:-1] if math.prod(mask.shape[-len(item) : -1]) > 1 else (1,) * len(item[:-1])
    return mask.expand(*batch, *rows, item[-1]).reshape(-1, math.prod(rows), item[-1])


def _seen_frames(mask: Tensor | None) -> Tensor | None:
    return None if mask is None else mask.amax(-2, keepdim=True)


def _mean(matrices: Tensor, mask: Tensor | None) -> Tensor:
    if mask is None:
        return matrices.mean((-2, -1))
    return (matrices * mask).mean((-2, -1)) / mask.mean((-2, -1)).clamp_min(1e-12)


def _scaled(tensor: Tensor, scales: Tensor) -> Tensor:
    return tensor * scales.view(-1, *[1] * (tensor.ndim - 1))
