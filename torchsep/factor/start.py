"""Starting values for the factors."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

_LOW_32 = 0xFFFFFFFF


def uniform(shape: Sequence[int], seed: int, like: Tensor) -> Tensor:
    """Values in (0, 1], each a hash of the seed and its position.

    Unlike a generator, this gives the same numbers on every device and under `torch.compile`, and
    a longer first axis only adds to the end, so padding a clip does not change how it starts.
    """
    state = torch.arange(math.prod(shape), device=like.device)
    for key in (seed * 0x9E3779B9 + 0x7F4A7C15, seed >> 32, 0):
        state = state ^ (key & _LOW_32)
        state = ((state ^ (state >> 16)) * 0x45D9F3B) & _LOW_32
    return ((state >> 8) + 1).to(like.dtype).view(*shape) / 2**24


def nndsvd(x: Tensor, rank: int, seed: int) -> tuple[Tensor, Tensor]:
    """W and H for ``(batch, freq, frame)`` by NNDSVD (Boutsidis and Gallopoulos 2008).

    Components past the size of the matrix are zero.
    """
    u, values, v = _leading_svd(x, min(rank, *x.shape[-2:]), seed)
    # A singular pair is known up to its sign: keep whichever of its two halves is larger.
    u, v = torch.stack([u, -u]).relu(), torch.stack([v, -v]).relu()
    u_norm, v_norm = (half.norm(dim=-2, keepdim=True).clamp_min(1e-12) for half in (u, v))
    size = u_norm * v_norm
    scale = (values[:, None] * size).sqrt()
    u, v = scale * u / u_norm, scale * v / v_norm
    W = torch.where(size[0] >= size[1], u[0], u[1])
    H = torch.where(size[0] >= size[1], v[0], v[1])
    missing = (0, rank - W.shape[-1])
    return pad(W, missing), pad(H, missing).mT


def _leading_svd(x: Tensor, count: int, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """By subspace iteration, which is far quicker than a full SVD for a few vectors."""
    basis = uniform((x.shape[-2], min(count + 10, *x.shape[-2:])), seed, x) - 0.5
    for _ in range(5):
        basis = torch.linalg.qr(x @ torch.linalg.qr(x.mT @ basis).Q).Q
    u, values, vh = torch.linalg.svd(basis.mT @ x, full_matrices=False)
    return (basis @ u)[..., :count], values[..., :count], vh.mT[..., :count]
