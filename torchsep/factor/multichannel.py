"""ILRMA and FastMNMF: an Itakura-Saito NMF for each source, behind a matrix that unmixes them."""

from abc import ABC, abstractmethod
from dataclasses import replace

import torch
from torch import Tensor, nn

from torchsep.arrays import entrance
from torchsep.errors import check_count
from torchsep.factor.divergence import Objective
from torchsep.factor.factors import Factors
from torchsep.factor.spatial import (
    LEAST,
    Observations,
    Unmixed,
    check_spectrograms,
    mixed,
    normalised,
)
from torchsep.factor.start import uniform
from torchsep.kernels.dispatch import ilrma_kernel

_ROUND = 5  # iterations between two rescalings
_ALIKE = 0.84  # the cosine between magnitudes from which microphones count as one array


class MultichannelModel(nn.Module, ABC):
    """Call it with complex ``(..., channel, freq, frame)``, for an `Unmixed`."""

    def __init__(self, rank: int, iterations: int, seed: int) -> None:
        super().__init__()
        self.rank, self.seed = check_count("rank", rank, 1, 256), check_count("seed", seed, 0)
        self.iterations = check_count("iterations", iterations, 0)

    @abstractmethod
    def gains(self, channels: int) -> list[list[float]]:
        """The G ``(output, source)`` to start from."""

    @abstractmethod
    def improved(self, fit: Unmixed, powers: Tensor, mask: Tensor, held: bool) -> Unmixed:
        """After one update of W and H, and of G unless it is `held`."""

    @entrance()
    def forward(
        self, x: Tensor, *, mask: Tensor | None = None, places: Unmixed | None = None
    ) -> Unmixed:
        """Fit the spectrograms `x`.

        Args:
            x: Axes before the channels are a batch.
            mask: ``(..., frame)``: true for the frames that are no padding.
            places: An earlier fit to the same microphones, whose Q and G then stay as they are.
        """
        check_spectrograms(type(self).__name__, x)
        batch, x = x.shape[:-3], x.reshape(-1, *x.shape[-3:])
        mask = None if mask is None else mask.expand(*batch, x.shape[-1]).reshape(len(x), -1)
        seen = Observations(x, mask)
        fit = self.fitted(self._start(x, seen, places), seen, places is not None)
        return Unmixed(*(own.reshape(batch + own.shape[1:]) for own in vars(fit).values()))

    def fitted(self, fit: Unmixed, seen: Observations, held: bool) -> Unmixed:
        """After all the iterations. If `held`, Q and G stay as they are."""
        powers = seen.powers(fit.Q)
        waiting, mask = self.plan(powers, seen.mask)
        fit = replace(fit, H=fit.H * mask)
        for step in range(self.iterations):
            G, fit = fit.G, self.improved(fit, powers, mask, held)
            if not held:
                Q = seen.steered(fit.Q, self.variances(fit).reciprocal())
                if step < self.iterations // 4:
                    fit = replace(fit, G=G.where(waiting, fit.G))
                    Q = fit.Q.where(waiting[..., None], Q)
                fit = _moved(fit, Q, step)
                powers = seen.powers(fit.Q)
        return fit

    def plan(self, powers: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """Which items ``(batch, 1, 1)`` keep Q and G for a quarter of the fit, and a mask for H."""
        return powers.new_zeros(len(powers), 1, 1, dtype=torch.bool), mask

    def variances(self, fit: Unmixed) -> Tensor:
        """Of the outputs, ``(batch, output, freq, frame)``."""
        return mixed(fit.G, fit.W @ fit.H).add_(LEAST)

    def _start(self, x: Tensor, seen: Observations, places: Unmixed | None) -> Unmixed:
        like, (batch, channels, bins, frames) = seen.products, x.shape
        Q, G = seen.identity(), like.new_tensor(self.gains(channels)).expand(batch, -1, -1)
        if places is not None:
            Q, G = places.Q.reshape(Q.shape), places.G.reshape(G.shape)
        # Frames are drawn slowest, so that padding only adds numbers.
        W = 0.1 + uniform((G.shape[2], bins, self.rank), 8 * self.seed, like)
        H = 0.1 + uniform((frames, G.shape[2], self.rank), 8 * self.seed + 1, like).movedim(0, -1)
        spectrum = seen.powers(Q).sum(3, keepdim=True).mean(1, keepdim=True) / seen.frames
        return Unmixed(x, Q, G, W * spectrum, (H * seen.mask / self.rank).contiguous())


class ILRMA(MultichannelModel):
    """Independent low-rank matrix analysis (Kitamura et al. 2016): a source for each microphone.

    Args:
        rank: Components of each source.
        iterations: Of the updates.
        seed: Of the random start.

    Example:
        >>> ILRMA(iterations=2)(torch.randn(3, 2, 9, 20, dtype=torch.cfloat)).images().shape
        torch.Size([3, 2, 2, 9, 20])
    """

    def __init__(self, rank: int = 8, iterations: int = 100, seed: int = 0) -> None:
        super().__init__(rank, iterations, seed)

    def gains(self, channels: int) -> list[list[float]]:
        return [[float(m == n) for n in range(channels)] for m in range(channels)]

    def fitted(self, fit: Unmixed, seen: Observations, held: bool) -> Unmixed:
        if fit.Q.requires_grad or not (kind := ilrma_kernel(seen.products)):
            return super().fitted(fit, seen, held)
        kernel = kind(seen.products, seen.frames, LEAST)
        for step in range(self.iterations):
            W, *terms = kernel.terms(fit.Q, fit.W, fit.H)
            fit = replace(fit, W=W, H=stepped(fit.H, *terms) * seen.mask)
            fit = fit if held else _moved(fit, kernel.steered(fit.Q, W, fit.H), step)
        return fit

    def variances(self, fit: Unmixed) -> Tensor:
        return (fit.W @ fit.H).add_(torch.finfo(fit.W.dtype).eps)  # as the `Objective` has it

    def improved(self, fit: Unmixed, powers: Tensor, mask: Tensor, held: bool) -> Unmixed:
        W, H = fit.W.flatten(0, 1), fit.H.flatten(0, 1)
        objective = Objective(powers.flatten(0, 1), 0, None, Factors(W=W, H=H))
        W = stepped(W, *(own.mT for own in objective.transposed().terms(H.mT, W.mT)))
        H = stepped(H, *objective.terms(W, H))
        return replace(fit, W=W.view_as(fit.W), H=H.view_as(fit.H) * mask)


class FastMNMF(MultichannelModel):
    """FastMNMF2 (Sekiguchi et al. 2020): any number of sources, each in every output.

    Args:
        sources: How many.
        rank: Components of each source. None is 8 for an array, and 32 for microphones that stand
            apart. An array needs few, since only they tie a source's bands together.
        iterations, seed: See `ILRMA`.

    Example:
        >>> FastMNMF(3, iterations=2)(torch.randn(2, 9, 20, dtype=torch.cfloat)).images().shape
        torch.Size([3, 2, 9, 20])
    """

    def __init__(
        self, sources: int = 3, rank: int | None = 8, iterations: int = 100, seed: int = 0
    ) -> None:
        super().__init__(32 if rank is None else rank, iterations, seed)
        self.sources, self.array_rank = check_count("sources", sources, 1, 32), rank or 8

    def gains(self, channels: int) -> list[list[float]]:
        """The outputs take the sources in turn, and hold a little of the others."""
        turn, sources = min(channels, self.sources), range(self.sources)
        return [[1 if m % turn == n % turn else 0.05 for n in sources] for m in range(channels)]

    def plan(self, powers: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        """Microphones that stand apart are each nearest to one source, which is a fair first Q.

        While it is kept, all bands come to agree on who is who.
        """
        apart = _likeness(powers.detach())[:, None, None] < _ALIKE
        first = torch.arange(self.rank, device=mask.device)[:, None] < self.array_rank
        return apart, mask * (apart | first)[:, None]

    def improved(self, fit: Unmixed, powers: Tensor, mask: Tensor, held: bool) -> Unmixed:
        W, H, G = fit.W, fit.H, fit.G
        negative, positive = (mixed(G.mT, own) for own in halves(powers, self.variances(fit)))
        W = stepped(W, negative @ H.mT, positive @ H.mT)
        fit = replace(fit, W=W, H=stepped(H, W.mT @ negative, W.mT @ positive) * mask)
        if held:
            return fit
        sources = fit.W @ fit.H
        both = halves(powers, mixed(G, sources).add_(LEAST))
        return replace(fit, G=stepped(G, *(x.flatten(2) @ sources.flatten(2).mT for x in both)))


def _likeness(powers: Tensor) -> Tensor:
    """``(batch,)``: the mean cosine between the magnitudes of two channels."""
    rows, count = nn.functional.normalize(powers.sqrt().flatten(2), dim=-1), powers.shape[1]
    return ((rows @ rows.mT).sum((1, 2)) - count) / (count * (count - 1))


def halves(powers: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """The negative and the positive part of the Itakura-Saito gradient in the variances."""
    precisions = variances.reciprocal()
    return (powers * precisions).mul_(precisions), precisions


def stepped(old: Tensor, negative: Tensor, positive: Tensor) -> Tensor:
    """The multiplicative update for β = 0."""
    return (old * (negative / (positive + LEAST) + LEAST).sqrt()).clamp_min(LEAST)


def _moved(fit: Unmixed, Q: Tensor, step: int) -> Unmixed:
    """With a new Q. Scales may drift between the factors, so now and then they are reset."""
    if (step + 1) % _ROUND:
        return replace(fit, Q=Q)
    (Q, size), gain = normalised(Q), fit.G.sum(1, keepdim=True)
    W = fit.W * gain.mT[..., None] / size
    level = W.mean(2, keepdim=True)
    return Unmixed(fit.x, Q, fit.G / gain, W / level, fit.H * level.mT)
