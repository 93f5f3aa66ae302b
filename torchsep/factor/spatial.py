"""What the models of several microphones share: a matrix Q for each frequency that unmixes them.

The outputs Q·x are independent, with variances that each model explains in its own way.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep.errors import InputError

#: Noise that each microphone is taken to add, as a share of a bin's power and of the mean power. It
#: keeps equal or silent channels from making a covariance singular.
_LOADING, _FLOOR = 1e-5, 1e-7
LEAST = 1e-12  # of a variance, where the mean is one


class Observations:
    """The outer products x·xᴴ of complex ``(batch, channel, freq, frame)``, at unit mean power.

    A Hermitian matrix is held as its real part plus its imaginary part, since one is symmetric and
    the other antisymmetric. Powers and covariances are then real matrix products.

    Args:
        x: The spectrograms.
        mask: ``(batch, frame)``: which frames are no padding.
    """

    def __init__(self, x: Tensor, mask: Tensor | None = None) -> None:
        self.mask = torch.ones_like(x.real[:, 0, 0]) if mask is None else mask.to(x.real)
        self.mask, self.channels = self.mask[:, None, None], x.shape[1]
        self.frames = self.mask.sum(-1, keepdim=True).clamp_min(1)
        x = x.transpose(1, 2) * self.mask
        peak = torch.view_as_real(x.detach().contiguous()).flatten(1).abs().amax(1)
        a, b = (own / peak.where(peak > 0, 1).view(-1, 1, 1, 1) for own in (x.real, x.imag))
        power = (a.square() + b.square()).mean(2, keepdim=True)
        mean = power.sum(3, keepdim=True).mean(1, keepdim=True) / self.frames + LEAST
        a, b = ((own * mean.rsqrt()).contiguous() for own in (a, b))
        products = ((a + b)[:, :, :, None] * a[:, :, None]).addcmul_(
            (b - a)[:, :, :, None], b[:, :, None]
        )
        products.diagonal(dim1=2, dim2=3).add_((_LOADING * power / mean + _FLOOR * self.mask).mT)
        self.products = products.flatten(2, 3)

    def identity(self) -> Tensor:
        """A Q ``(batch, freq, output, channel)`` that changes nothing."""
        like = self.products
        eye = torch.eye(self.channels, dtype=like.dtype.to_complex(), device=like.device)
        return eye.expand(*like.shape[:2], -1, -1)

    def powers(self, Q: Tensor) -> Tensor:
        """|Q·x|², as ``(batch, output, freq, frame)``."""
        pairs = Q.conj()[..., :, None] * Q[..., None, :]
        powers = (pairs.real + pairs.imag).flatten(-2) @ self.products
        return powers.transpose(1, 2).clamp_min(LEAST).contiguous()

    def steered(self, Q: Tensor, precisions: Tensor) -> Tensor:
        """Q after a sweep of iterative source steering (Scheibler and Ono 2020).

        `precisions` are the inverse variances of the outputs. No matrix is inverted.
        """
        packed = precisions.transpose(1, 2) @ self.products.mT / self.frames
        packed = packed.unflatten(-1, (self.channels, -1)).movedim(1, -1).contiguous()
        swapped = packed.transpose(2, 3)
        V = torch.complex(packed + swapped, packed - swapped) / 2  # (batch, output, i, j, freq)
        Q, outputs = Q.movedim(1, -1), torch.arange(self.channels, device=Q.device)[:, None]
        for k in range(self.channels):
            row = Q[:, k : k + 1]
            weighed = (V * row.conj()[:, :, None]).sum(3)
            own = (row * weighed).sum(2).real.clamp_min(LEAST)
            steps = ((Q * weighed).sum(2) / own).where(outputs != k, (1 - own.rsqrt()).to(Q))
            Q = Q - steps[:, :, None] * row
        return Q.movedim(-1, 1)


def normalised(Q: Tensor) -> tuple[Tensor, Tensor]:
    """Q at unit size, and by how much that lowers the variances ``(batch, 1, freq, 1)``."""
    size = (Q * Q.conj()).real.sum(-1, keepdim=True).mean(-2, keepdim=True)
    return Q * size.rsqrt(), size.transpose(1, 2)


def mixed(gains: Tensor, variances: Tensor) -> Tensor:
    """Σₙ g[m, n]·λ[n]: ``(batch, m, n)`` and ``(batch, n, freq, frame)`` to ``(batch, m, ...)``."""
    return (gains @ variances.flatten(2)).unflatten(2, variances.shape[2:])


@dataclass(frozen=True)
class Unmixed:
    """A fit to the spectrograms `x` ``(..., channel, freq, frame)``.

    Attributes:
        Q: ``(..., freq, output, channel)``.
        G: ``(..., output, source)``: how much of each source is in each output.
        W: ``(..., source, freq, rank)``.
        H: ``(..., source, rank, frame)``.
    """

    x: Tensor
    Q: Tensor
    G: Tensor
    W: Tensor
    H: Tensor

    def images(self) -> Tensor:
        """Each source at every microphone, ``(..., source, channel, freq, frame)``."""
        variances = (self.W @ self.H + LEAST)[..., None, :, :] * self.G.mT[..., None, None]
        return wiener_images(self.x, self.Q, variances)


def wiener_images(x: Tensor, Q: Tensor, variances: Tensor) -> Tensor:
    """Share out Q·x by `variances` ``(..., source, output, freq, frame)``, and undo Q."""
    outputs = Q @ x.transpose(-3, -2) / variances.sum(-4).transpose(-3, -2)
    back = torch.linalg.inv_ex(Q).inverse
    images = x.new_empty(variances.shape)
    for source, own in enumerate(variances.unbind(-4)):  # one at a time takes far less memory
        images[..., source, :, :, :] = (back @ (own.transpose(-3, -2) * outputs)).transpose(-3, -2)
    # An ill-conditioned Q loses a little to rounding.
    return images.add_((x - images.sum(-4))[..., None, :, :, :] / images.shape[-4])


def check_spectrograms(name: str, x: Tensor) -> None:
    """Refuse all but complex spectrograms of several channels."""
    if not x.is_complex() or x.ndim < 3 or x.numel() == 0:
        raise InputError(
            f"{name} takes complex (..., channel, freq, frame), not {x.dtype} {tuple(x.shape)}"
        )
    if x.shape[-3] < 2:
        raise InputError(f"{name} needs several microphones, but this is mono; use method=auto")
