"""Check and time every device and kernel of this machine, and say which to use.

examples:
  torchsep benchmark
  torchsep benchmark device=cuda seconds=120
  torchsep benchmark checks=[clips]
"""

import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsep import __version__, console, kernels
from torchsep.audio.synthesis.samba import samba
from torchsep.batch.outcome import Outcome
from torchsep.commands._checks import CHECKS, check
from torchsep.dsp import HPSS, STFT
from torchsep.errors import SettingError, check_choice, check_count, check_number
from torchsep.factor import NMF, NMFD
from torchsep.kernels.devices import choose_device

WORK: dict[str, Callable[[Tensor], Tensor]] = {
    "HPSS": lambda x: HPSS()(x).harmonic,
    "NMF": lambda x: NMF(16, iterations=30)(x).reconstruct(),
    "NMFD": lambda x: NMFD(4, 10, iterations=30)(x).reconstruct(),
}
_TOLERANCE = 1e-3  # of the result's norm


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if paths:
        raise SettingError(f"benchmark takes no input, so leave out {paths[0]}")
    seconds = check_number("seconds", settings["seconds"], 1, 600)
    if not isinstance(settings["checks"], list):
        raise SettingError(f"checks must be a list out of [{','.join(CHECKS)}]")
    kinds = [check_choice("a check", own, CHECKS) for own in settings["checks"]]
    options = choices(None if settings["device"] == "auto" else choose_device(settings["device"]))
    timing = time_choices(
        options, seconds, check_count("repeats", settings["repeats"]), settings["seed"]
    )
    timings = list(console.track(timing, len(options), "Timing"))
    blank: list[Any] = [None] * len(WORK)
    rows = [
        [t.device, t.kernels, *(t.milliseconds or blank), t.problem or "right"] for t in timings
    ]
    title = f"Milliseconds for {seconds:g} s of audio; the factorisations run 30 iterations:"
    console.table(["device", "kernels", *WORK, "answers"], rows, title, decimals=0)
    devices = dict.fromkeys(device for device, _ in options)
    rounds = [(kind, device) for device in devices for kind in kinds]
    checked = console.track(
        ([*check(*own, settings["seed"])] for own in rounds), len(rounds), "Checking"
    )
    checks = [row for rows in checked for row in rows]
    header = ["device", "command", "seconds", "× real time", "against the CPU", "answers"]
    console.table(header, checks, f"The commands, on {_machine()}:")
    sound = [timing for timing in timings if not timing.problem]
    done = {Path(t.device, t.kernels): vars(t) for t in sound}
    failed = {Path(t.device, t.kernels): t.problem for t in timings if t.problem}
    failed |= {Path(row[0], row[1]): row[-1] for row in checks if row[-1] != "right"}
    if not sound:
        return Outcome(done, failed)
    best = min(sound, key=lambda timing: sum(timing.milliseconds))
    console.say(f"Use device={best.device} kernels={best.kernels}")
    return Outcome(done, failed, 1000 * seconds / sum(best.milliseconds), "× real time")


@dataclass(frozen=True)
class Timing:
    """Milliseconds for each kind of `WORK`, or the `problem` that rules this choice out."""

    device: str
    kernels: str
    milliseconds: list[float]
    problem: str = ""


def _machine() -> str:
    gpus = [torch.cuda.get_device_name(index) for index in range(torch.cuda.device_count())]
    versions = f"torchsep {__version__}", f"torch {torch.__version__}"
    return ", ".join([f"{platform.system()} {platform.machine()}", *gpus, *versions])


def choices(only: torch.device | None) -> list[tuple[str, str]]:
    """Each device, with each setting of ``kernels`` that makes a difference on it."""
    found = [("cpu", "torch"), ("cpu", "auto")]
    found += [
        (f"cuda:{i}", name)
        for i in range(torch.cuda.device_count())
        for name in ("torch", "auto", "triton")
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
