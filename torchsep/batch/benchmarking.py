"""Check and time every device and kernel of this machine."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep import kernels
from torchsep.audio.synth import samba
from torchsep.dsp import HPSS, STFT
from torchsep.factor import NMF, NMFD

WORK: dict[str, Callable[[Tensor], Tensor]] = {
    "HPSS": lambda x: HPSS()(x).harmonic,
    "NMF": lambda x: NMF(16, iterations=30)(x).reconstruct(),
    "NMFD": lambda x: NMFD(4, 10, iterations=30)(x).reconstruct(),
}
_TOLERANCE = 1e-3  # of the result's norm


@dataclass(frozen=True)
class Timing:
    """Milliseconds for each kind of `WORK`, or the `problem` that rules this choice out."""

    device: str
    kernels: str
    milliseconds: list[float]
    problem: str = ""


def choices(only: torch.device | None) -> list[tuple[str, str]]:
    """Each device, with each setting of ``kernels`` that makes a difference on it."""
    found = [("cpu", "torch"), ("cpu", "auto")]
    found += [
        (f"cuda:{i}", name) for i in range(torch.cuda.device_count()) for name in ("auto", "triton")
    ]
    found += [("mps", "auto")] * torch.backends.mps.is_available()
    return [
        choice
        for choice in found
        if only is None or str(only) in (choice[0], choice[0].partition(":")[0])
    ]


def time_choices(
    options: list[tuple[str, str]], seconds: float, repeats: int, seed: int
) -> Iterator[Timing]:
    """Time each on a synthesised recording, and compare its answers with plain torch on the CPU."""
    sources = samba(["surdo", "tamborim", "agogo", "shaker"], seconds=seconds, seed=seed)
    magnitudes = STFT().magnitude(sources.sum((0, 1)))
    with kernels.use("torch"):
        expected = [work(magnitudes) for work in WORK.values()]
    for device, name in options:
        try:
            with kernels.use(name):
                runs = [_time(work, magnitudes.to(device), repeats) for work in WORK.values()]
        except Exception as error:  # a driver or compiler may fail in any way
            yield Timing(device, name, [], f"{type(error).__name__}: {str(error).strip()[:80]}")
            continue
        errors = [
            (found - right).norm() / right.norm()
            for (found, _), right in zip(runs, expected, strict=True)
        ]
        wrong = [work for work, error in zip(WORK, errors, strict=True) if not error < _TOLERANCE]
        yield Timing(
            device, name, [taken for _, taken in runs], f"wrong {', '.join(wrong)}" * bool(wrong)
        )


def _time(work: Callable[[Tensor], Tensor], x: Tensor, repeats: int) -> tuple[Tensor, float]:
    result, times = work(x).cpu(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work(x)[0, 0].item()  # reading a value waits for the device
        times.append(1000 * (time.perf_counter() - start))
    return result, min(times)
