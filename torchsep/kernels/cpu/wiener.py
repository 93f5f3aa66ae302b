"""The two passes of `torchsep.dsp.spatial.stereo_wiener`, fused for the CPU, frame by frame."""

import math
from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.threads import launch, next_job

Array = NDArray[np.float32]

#: The power of the masks that `evidence` is compiled for.
FOCUS = 6
_FRAMES = 64  # in a job


def evidence(v: Tensor, x: Tensor, scale: Tensor) -> Tensor:
    """Σₜ v⁶·xxᴴ·scale², ``(4, ..., source, freq)``. `v` and `x` end in ``(frame, freq)``."""
    *batch, sources, frames, bins = v.shape
    sums = v.new_zeros(math.prod(batch), -(-frames // _FRAMES), 4, sources, bins)
    scales = scale.flatten().numpy()
    launch(_evidence, math.prod(sums.shape[:2]), *_arrays(v, x), scales, sums.numpy())
    return sums.sum(1).transpose(0, 1).reshape(4, *batch, sources, bins)


def filtered(v: Tensor, x: Tensor, covariance: tuple[Tensor, ...]) -> Tensor:
    """Complex ``(..., source, 2, frame, freq)``."""
    *batch, sources, frames, bins = v.shape
    own = torch.stack(covariance, -3).reshape(-1, sources, 4, bins)
    out = v.new_empty(len(own), sources, 2, frames, 2 * bins)
    launch(_filter, len(own) * frames, *_arrays(v, x), own.numpy(), out.numpy())
    return torch.view_as_complex(out.view(*batch, sources, 2, frames, bins, 2))


def _arrays(v: Tensor, x: Tensor) -> list[Array]:
    parts = torch.view_as_real(x.resolve_conj().contiguous()).flatten(-2)
    return [own.reshape(-1, *own.shape[-3:]).contiguous().numpy(force=True) for own in (v, parts)]


@njit(inline="always")
def _pair(left: Array, right: Array, k: int) -> tuple[Any, Any, Any, Any]:
    return left[2 * k], left[2 * k + 1], right[2 * k], right[2 * k + 1]


@jit
def _evidence(counter: Any, jobs: int, v: Array, x: Array, scales: Array, sums: Array) -> None:
    (_, sources, frames, bins), zero = v.shape, np.float32(0)
    products = np.empty((4, bins), np.float32)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, block = divmod(job, sums.shape[1])
        for frame in range(block * _FRAMES, min(frames, (block + 1) * _FRAMES)):
            left, right = x[item, 0, frame], x[item, 1, frame]
            for k in range(bins):
                (a, b, c, d), scale = _pair(left, right, k), scales[item]
                a, b, c, d = a * scale, b * scale, c * scale, d * scale
                products[0, k], products[1, k] = a * a + b * b, c * c + d * d
                products[2, k], products[3, k] = a * c + b * d, b * c - a * d
            for source in range(sources):
                for entry in range(4):
                    shares, total = v[item, source, frame], sums[item, block, entry, source]
                    for k in range(bins):
                        share = shares[k] if shares[k] > np.float32(1e-4) else zero
                        cube = share * share * share
                        total[k] += cube * cube * products[entry, k]


@jit
def _filter(counter: Any, jobs: int, v: Array, x: Array, covariance: Array, out: Array) -> None:
    _, sources, frames, bins = v.shape
    work = np.empty((4, bins), np.float32)  # Σ vR, and then its inverse times x
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        item, frame = divmod(job, frames)
        work[:] = 0
        for source in range(sources):
            for entry in range(4):
                shares, own = v[item, source, frame], covariance[item, source, entry]
                for k in range(bins):
                    work[entry, k] += shares[k] * own[k]
        left, right, (w0, w1, w2, w3) = x[item, 0, frame], x[item, 1, frame], _rows(work)
        for k in range(bins):
            (a, b, c, d), ll, rr, real, imag = _pair(left, right, k), w0[k], w1[k], w2[k], w3[k]
            inverse = np.float32(1) / (ll * rr - real * real - imag * imag)
            w0[k] = inverse * (rr * a - real * c + imag * d)
            w1[k] = inverse * (rr * b - real * d - imag * c)
            w2[k] = inverse * (ll * c - real * a - imag * b)
            w3[k] = inverse * (ll * d - real * b + imag * a)
        for source in range(sources):
            shares, (lls, rrs, reals, imags) = (
                v[item, source, frame],
                _rows(covariance[item, source]),
            )
            left, right = out[item, source, 0, frame], out[item, source, 1, frame]
            for k in range(bins):
                left[2 * k] = shares[k] * (lls[k] * w0[k] + reals[k] * w2[k] - imags[k] * w3[k])
                left[2 * k + 1] = shares[k] * (lls[k] * w1[k] + reals[k] * w3[k] + imags[k] * w2[k])
            for k in range(bins):
                right[2 * k] = shares[k] * (rrs[k] * w2[k] + reals[k] * w0[k] + imags[k] * w1[k])
                right[2 * k + 1] = shares[k] * (
                    rrs[k] * w3[k] + reals[k] * w1[k] - imags[k] * w0[k]
                )


@njit(inline="always")
def _rows(four: Array) -> tuple[Array, Array, Array, Array]:
    return four[0], four[1], four[2], four[3]
