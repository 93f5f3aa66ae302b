"""A `Splitter` as an ONNX graph, from one hop of samples to one hop of each stem."""

import json
import logging
import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep import __version__, kernels
from torchsep.errors import SettingError
from torchsep.separation.live.splitter import Splitter

_aten = torch.ops.aten
#: What torch cannot write for complex numbers, by way of what it can.
_COMPLEX: dict[Any, Callable[..., Any]] = {
    _aten.alias.default: torch.clone,
    _aten.pad.default: lambda x, sizes, *_: torch.view_as_complex(
        pad(torch.view_as_real(x), (0, 0, *sizes))
    ),
    _aten.split_with_sizes.default: lambda x, sizes, axis=0: [
        x.narrow(axis, end - size, size) for size, end in zip(sizes, accumulate(sizes), strict=True)
    ],
    _aten.unsqueeze.default: lambda x, axis: x.view(x.real.unsqueeze(axis).shape),
}


def to_onnx(splitter: Splitter, sample_rate: int, channels: int) -> bytes:
    """It takes ``samples`` and ``state_N``, zeros at first, and gives ``stems`` and ``next_N``."""
    try:
        import onnx
        from onnxscript import optimizer
    except ImportError:
        raise SettingError("export needs ONNX: pip install 'torchsep[onnx]'") from None
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    samples = torch.zeros(1, channels, splitter.hop)
    with torch.no_grad(), kernels.use("torch"), warnings.catch_warnings(action="ignore"):
        state = [torch.zeros(own.shape) for own in splitter.eval()(samples)[1]]
        program = torch.export.export(splitter, (samples, state)).run_decompositions(
            {op: partial(_if_complex, own) for op, own in _COMPLEX.items()}
            | {_aten.fft_rfft.default: _rfft, _aten.fft_irfft.default: _irfft}
        )
        written = torch.onnx.export(
            program,
            input_names=["samples", *(f"state_{n}" for n in range(len(state)))],
            output_names=["stems", *(f"next_{n}" for n in range(len(state)))],
            verbose=False,
            optimize=False,  # it would take the small floors under logarithms for zeros
        )
    assert written
    optimizer.inline(written.model)
    optimizer.fold_constants(written.model)
    optimizer.remove_unused_nodes(written.model)
    model = written.model_proto
    for part in (model.graph, *model.graph.node, *model.graph.value_info):
        part.ClearField("metadata_props")  # they hold this machine's paths
    facts = {"stems": splitter.names, "sample_rate": sample_rate, "delay": splitter.delay}
    described = {key: json.dumps(own) for key, own in facts.items()}
    onnx.helper.set_model_props(model, described | {"torchsep": __version__})
    return bytes(model.SerializeToString())


def _if_complex(function: Callable[..., Any], x: Tensor, *more: Any) -> Any:
    return function(x, *more) if x.is_complex() else NotImplemented


def _rfft(x: Tensor) -> Tensor:
    return _dft(x, 0 * x, -1)[..., : x.shape[-1] // 2 + 1]


def _irfft(x: Tensor, size: int) -> Tensor:
    weights = (1 + (2 * torch.arange(x.shape[-1]) % size > 0)) / size
    real, imag = (pad(own * weights, (0, size - x.shape[-1])) for own in (x.real, x.imag))
    return _dft(real, imag, 1).real


def _dft(real: Tensor, imag: Tensor, sign: int) -> Tensor:
    """By two rounds of matrix products. ONNX Runtime's own is slow but for powers of two."""
    size = real.shape[-1]
    rows = max(own for own in range(1, math.isqrt(size) + 1) if size % own == 0)
    columns = size // rows

    def turned(x: Sequence[Tensor], by: Any, a: int, b: int, n: int) -> tuple[Tensor, Tensor]:
        angles = torch.arange(a)[:, None] * torch.arange(b) % n * (sign * 2 * math.pi / n)
        cos, sin = angles.cos(), angles.sin()
        return by(x[0], cos) - by(x[1], sin), by(x[0], sin) + by(x[1], cos)

    x = [own.unflatten(-1, (rows, columns)).mT for own in (real, imag)]
    x = [
        own.mT
        for own in turned(turned(x, torch.matmul, rows, rows, rows), torch.mul, columns, rows, size)
    ]
    return torch.complex(
        *(own.mT.flatten(-2) for own in turned(x, torch.matmul, columns, columns, columns))
    )
