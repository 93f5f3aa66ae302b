"""A bidirectional LSTM for many short rows, which torch's own shares badly among threads."""

from typing import Any

import numpy as np
import torch
from numba import njit
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.kernels.cpu.jit import jit
from torchsep.kernels.cpu.networks.dense import paired, six_by_two
from torchsep.kernels.cpu.simd import NARROW, add, aligned, divide, fma, if_less, multiply, store
from torchsep.kernels.cpu.simd import load_narrow as load
from torchsep.kernels.cpu.simd import splat_narrow as splat
from torchsep.kernels.cpu.threads import launch, next_job
from torchsep.kernels.cpu.tiles import Array

f32 = np.float32


def both_ways(lstm: nn.LSTM, x: Tensor) -> Tensor:
    """``lstm(x)[0]`` for one layer and ``(time, row, channel)``."""
    size, channels = lstm.hidden_size, x.shape[2]
    inputs, hidden, *biases = (torch.stack(own) for own in zip(*lstm.all_weights, strict=True))
    # A row is the hidden state, the input and a one for the bias, and is made of whole vectors.
    parts = pad(hidden, (0, -size % NARROW)), inputs, (biases[0] + biases[1])[..., None]
    gates = torch.cat(parts, 2).unflatten(1, (4, size))
    gates = pad(gates, (0, -(channels + 1) % NARROW, 0, -size % NARROW))
    out = x.new_empty(*x.shape[:2], 2, size)
    arrays = x.detach().contiguous(), paired(gates.flatten(1, 2).mT), out
    launch(_run, 2 * -(-x.shape[1] // 6), *(own.numpy() for own in arrays))
    return out.flatten(2)


@njit(forceinline=True)
def _tanh(x: Any) -> Any:
    """By nine terms of Lambert's continued fraction, to within 2e-5."""
    low, high = splat(f32(-6.2)), splat(f32(6.2))
    x = if_less(x, low, low, if_less(high, x, high, x))
    square = multiply(x, x)
    above, below = add(square, splat(f32(990))), fma(splat(f32(45)), square, splat(f32(13860)))
    above, below = fma(above, square, splat(f32(135135))), fma(below, square, splat(f32(945945)))
    above, below = fma(above, square, splat(f32(4729725))), fma(below, square, splat(f32(16216200)))
    last = splat(f32(34459425))
    return divide(multiply(x, fma(above, square, last)), fma(below, square, last))


@njit(forceinline=True)
def _sigmoid(x: Any) -> Any:
    half = splat(f32(0.5))
    return fma(_tanh(multiply(x, half)), half, half)


@jit
def _run(counter: Array, jobs: int, x: Array, weights: Array, out: Array) -> None:
    (steps, count, channels), size = x.shape, out.shape[3]
    vectors = -(-size // NARROW)
    state, length = vectors * NARROW, weights.shape[1] // (4 * vectors * NARROW)
    rows = aligned(6 * length // NARROW, weights)
    gates, cells = aligned(24 * vectors, weights), aligned(6 * vectors, weights)
    while True:
        job = next_job(counter)
        if job >= jobs:
            break
        first, way = 6 * (job // 2), job % 2
        own, used = weights[way], min(6, count - first)
        rows[:], cells[:] = 0, 0
        rows[state + channels :: length] = 1
        for step in range(steps):
            t = steps - 1 - step if way else step
            for row in range(used):
                at = row * length + state
                for c in range(channels):
                    rows[np.uintp(at + c)] = x[t, first + row, c]
            for pair in range(2 * vectors):
                b, sums = (own, 2 * pair * length, 2), (gates, 2 * pair, 4 * vectors)
                six_by_two(length, (rows, 0, length, 1), b, sums)
            for row in range(used):
                for v in range(vectors):
                    at = 4 * row * vectors + v
                    new = multiply(_sigmoid(load(gates, at)), _tanh(load(gates, at + 2 * vectors)))
                    kept = _sigmoid(load(gates, at + vectors))
                    store(cells, row * vectors + v, fma(kept, load(cells, row * vectors + v), new))
                for v in range(vectors):
                    shown = _sigmoid(load(gates, (4 * row + 3) * vectors + v))
                    cell = _tanh(load(cells, row * vectors + v))
                    store(rows, row * length // NARROW + v, multiply(shown, cell))
            for row in range(used):
                for c in range(size):
                    out[t, first + row, way, c] = rows[np.uintp(row * length + c)]
