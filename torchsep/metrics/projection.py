"""Least-squares filters from references to estimates: the heart of BSS Eval.

Everything here is float64, because the correlation matrices of music are badly conditioned.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.gradients import has_memory

_BLOCK = 2**12  # samples in one FFT of the correlations
_BLOCKS_AT_ONCE = 32


@dataclass(frozen=True)
class Projector:
    """Filters that best explain each estimate by its own reference, and by all of them.

    Attributes:
        whitening: ``(batch, source, channel, channel)``, applied to the references first.
        own: ``(batch, source, channel in, channel out, tap)``.
        joint: ``(batch, source · channel in, source · channel out, tap)``.
        explained: ``(2, batch, source)``: the energy that each kind takes out of each estimate.
    """

    whitening: Tensor
    own: Tensor
    joint: Tensor
    explained: Tensor

    @classmethod
    def fit(cls, estimate: Tensor, reference: Tensor, taps: int) -> "Projector":
        """Both are ``(batch, source, channel, time)``. One factorisation serves all estimates."""
        _, sources, channels, _ = reference.shape
        whitening = _whitening(reference)
        auto, cross = _correlations(estimate, reference, whitening, taps)

        def own(x: Tensor) -> Tensor:
            blocks = x.unflatten(2, (sources, channels)).unflatten(1, (sources, channels))
            return blocks.diagonal(dim1=1, dim2=3).movedim(-1, 1)

        (alone, first), (joint, second) = _solve(own(auto), own(cross)), _solve(auto, cross)
        return cls(whitening, alone, joint, torch.stack([first, second.view_as(first)]).sum(-1))

    def responses(self, size: int) -> tuple[Tensor, Tensor]:
        """The filters' spectra, for `project`."""
        return torch.fft.rfft(self.own, size), torch.fft.rfft(self.joint, size)

    def project(self, spectra: Tensor, responses: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        """Filter the spectra of references, ``(batch, source, channel, window, freq)``."""
        white = torch.einsum("bsdc,bscwf->bsdwf", self.whitening.to(spectra.dtype), spectra)
        own, joint = torch.zeros_like(white), torch.zeros_like(white).flatten(1, 2)
        for row in range(white.shape[2]):
            own = own.addcmul_(white[:, :, row, None], responses[0][:, :, row, :, None])
        for row, signal in enumerate(white.flatten(1, 2).unbind(1)):
            joint = joint.addcmul_(signal[:, None], responses[1][:, row, :, None])
        return own, joint.view_as(own)


def _whitening(reference: Tensor) -> Tensor:
    """Make each source's channels orthonormal, which leaves what they span unchanged.

    The second channel of a panned mono source adds nothing and becomes zero, so the system is no
    longer singular and neither is it sensitive to the sources' levels.
    """
    pieces = (piece.double() for piece in reference.detach().split(2**18, -1))
    values, vectors = torch.linalg.eigh(sum(piece @ piece.mT for piece in pieces))
    independent = values > 1e-13 * values[..., -1:]
    return values.rsqrt().where(independent, 0)[..., None] * vectors.mT


def _correlations(
    estimate: Tensor, reference: Tensor, whitening: Tensor, taps: int
) -> tuple[Tensor, Tensor]:
    """Σₜ rᵢ[t] · xⱼ[t + lag] for x the references, then the estimates: ``(batch, i, j, lag)``.

    Only `taps` lags are wanted, so short FFTs summed over blocks replace full-length ones.
    """
    size = max(_BLOCK, 4 * taps)
    hop, length = size - taps, reference.shape[-1]
    total = whitening.new_zeros(())
    for start in range(0, length, _BLOCKS_AT_ONCE * hop):
        span = slice(start, start + _BLOCKS_AT_ONCE * hop + taps)
        white = (whitening @ reference[..., span].double()).flatten(1, 2)
        both = torch.cat([white, estimate[..., span].double().flatten(1, 2)], 1)
        count = min(_BLOCKS_AT_ONCE, -((start - length) // hop))
        missing = count * hop + taps - both.shape[-1]
        blocks = (pad(both, (0, missing)) if missing else both).unfold(-1, size, hop)
        early = torch.fft.rfft(blocks[:, : white.shape[1], :, :hop], size)
        first, second = (x.movedim(-1, 1).contiguous() for x in (early, torch.fft.rfft(blocks)))
        total = total + second @ first.mH
    auto, cross = torch.fft.irfft(total.permute(0, 3, 2, 1), size)[..., :taps].chunk(2, 2)
    return auto, cross


def _solve(auto: Tensor, cross: Tensor) -> tuple[Tensor, Tensor]:
    """The normal equations, whose matrix is block Toeplitz, and the energy that they explain.

    Shapes are ``(..., i, j, lag)``, and ``(..., j)`` for the energy.
    """
    *batch, count, _, taps = auto.shape
    auto, wanted = auto.flatten(0, -4), cross.flatten(0, -4).mT
    # Entry (a, b) of block (i, j) is the correlation of i with j at lag a − b.
    lags = torch.cat([auto.transpose(1, 2)[..., 1:].flip(-1), auto], -1)
    rows = lags.flip(-1).unfold(-1, taps, 1)
    backwards = torch.arange(taps - 1, -1, -1, device=auto.device)
    # Rounding leaves eigenvalues down to about -1e-16 of the largest, which a row's sum bounds.
    loading = 1e-13 + 2e-15 * lags.detach().abs().sum((-2, -1)).amax(-1, keepdim=True)

    def block(i: int, j: int) -> Tensor:
        own = rows[:, i, j].index_select(1, backwards)
        own.diagonal(dim1=1, dim2=2).add_(loading * (i == j))
        return own

    filters, failed = _by_cholesky(block, wanted)
    if has_memory(failed) and failed.any():
        lines = [torch.cat([block(i, j) for j in range(count)], 2) for i in range(count)]
        filters = torch.linalg.solve(torch.cat(lines, 1), wanted.flatten(1, 2)).view(wanted.shape)
    explained = (filters * (wanted + loading[..., None, None] * filters)).sum((1, 2))
    return filters.mT.unflatten(0, batch), explained.unflatten(0, batch)


def _by_cholesky(block: Callable[[int, int], Tensor], wanted: Tensor) -> tuple[Tensor, Tensor]:
    """Solve for ``(batch, block, row, n)``, and say where the matrix was not positive definite.

    Block by block, half of the matrix is never made, and most of the work is in plain products.
    """
    lower: dict[tuple[int, int], Tensor] = {}
    parts, failures, solve = [*wanted.unbind(1)], [], torch.linalg.solve_triangular
    for i in range(len(parts)):
        for j in range(i + 1):
            rest = block(i, j)
            for k in range(j):
                rest.baddbmm_(lower[i, k], lower[j, k].mT, alpha=-1)
            if j < i:
                lower[i, j] = solve(lower[j, j], rest.mT, upper=False).mT
                parts[i] = parts[i] - lower[i, j] @ parts[j]
        lower[i, i], failed = torch.linalg.cholesky_ex(rest.mT)
        parts[i] = solve(lower[i, i], parts[i], upper=False)
        failures.append(failed)
    for i in reversed(range(len(parts))):
        parts[i] = solve(lower[i, i].mT, parts[i], upper=True)
        parts[:i] = [parts[j] - lower[i, j].mT @ parts[i] for j in range(i)]
    return torch.stack(parts, 1), torch.stack(failures)
