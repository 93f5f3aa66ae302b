"""The matrix product of the networks' CPU kernels, which keeps twelve sums in registers."""

from typing import Any

import numpy as np
from numba import njit
from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.cpu.simd import NARROW, fma, store
from torchsep.kernels.cpu.simd import load_narrow as load
from torchsep.kernels.cpu.simd import splat_narrow as splat
from torchsep.kernels.cpu.tiles import Array


def paired(matrices: Tensor) -> Tensor:
    """Each of ``(matrix, row, column)`` as one row, in strips that are two vectors wide."""
    padded = pad(matrices.detach(), (0, -matrices.shape[2] % (2 * NARROW)))
    return padded.unflatten(2, (-1, 2 * NARROW)).transpose(1, 2).flatten(1).contiguous()


@njit(forceinline=True)
def _row(a: Array, index: int, u: Any, w: Any, left: Any, right: Any) -> Any:
    value = splat(a[np.uintp(index)])
    return fma(value, u, left), fma(value, w, right)


@njit(forceinline=True)
def six_rows(
    a: Array, top: int, n: int, b: Array, first: int, out: Array, at: int, step: int
) -> None:
    """Six rows of `n` numbers in `a`, times `n` `paired` vectors in `b`."""
    l0 = l1 = l2 = l3 = l4 = l5 = r0 = r1 = r2 = r3 = r4 = r5 = splat(np.float32(0))
    for k in range(n):
        u, w = load(b, first + 2 * k), load(b, first + 2 * k + 1)
        l0, r0 = _row(a, top + k, u, w, l0, r0)
        l1, r1 = _row(a, top + n + k, u, w, l1, r1)
        l2, r2 = _row(a, top + 2 * n + k, u, w, l2, r2)
        l3, r3 = _row(a, top + 3 * n + k, u, w, l3, r3)
        l4, r4 = _row(a, top + 4 * n + k, u, w, l4, r4)
        l5, r5 = _row(a, top + 5 * n + k, u, w, l5, r5)
    _put(out, at, l0, r0)
    _put(out, at + step, l1, r1)
    _put(out, at + 2 * step, l2, r2)
    _put(out, at + 3 * step, l3, r3)
    _put(out, at + 4 * step, l4, r4)
    _put(out, at + 5 * step, l5, r5)


@njit(forceinline=True)
def _put(out: Array, at: int, left: Any, right: Any) -> None:
    store(out, at, left)
    store(out, at + 1, right)
