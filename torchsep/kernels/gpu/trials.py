"""Let each GPU kernel prove, once for each device and version, that it is right and quicker."""

import hashlib
import json
import logging
import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from platformdirs import user_cache_path
from torch import Tensor

from torchsep import __version__

log = logging.getLogger(__name__)

#: Takes the arguments of a case, and gives the tensors to compare.
Runner = Callable[..., Sequence[Tensor | None]]

_verdicts: dict[tuple[str, str], bool] = {}


def wins(
    name: str,
    device: torch.device,
    kernel: Runner,
    plain: Runner,
    cases: Callable[[], Iterable[tuple[Any, ...]]],
) -> bool:
    """Whether to use the `kernel` of this `name`. It must equal `plain` in all `cases`.

    The last case is of a usual size, and is timed. The verdict is kept in the user's cache.
    """
    if (name, str(device)) not in _verdicts:
        try:
            verdict = json.loads(_path(name, device).read_text())["wins"] is True
        except (OSError, ValueError, KeyError, TypeError):
            verdict = _decided(name, device, partial(_try, device, (kernel, plain), cases))
        _verdicts[name, str(device)] = verdict
    return _verdicts[name, str(device)]


def guarded(
    name: str, device: torch.device, kernel: Callable[..., Any], plain: Callable[..., Any]
) -> Callable[..., Any]:
    """`kernel`, until it fails in use; from then on `plain`."""

    def call(*arguments: Any) -> Any:
        if _verdicts.get((name, str(device)), True):
            try:
                return kernel(*arguments)
            except torch.OutOfMemoryError:
                raise
            except Exception as error:  # a driver or compiler may fail in any way
                _verdicts[name, str(device)] = False
                _say(name, device, _failure(error))
        return plain(*arguments)

    return call


@torch.no_grad()
def _try(
    device: torch.device, rivals: Sequence[Runner], cases: Callable[[], Iterable[tuple[Any, ...]]]
) -> list[float]:
    """The seconds that each takes, or none if they differ."""
    every = list(cases())
    agree = all(_equal(*(run(*case) for run in rivals)) for case in every)
    return [_seconds(run, every[-1], device) for run in rivals if agree]


def _decided(name: str, device: torch.device, trial: Callable[[], list[float]]) -> bool:
    try:
        problem = "" if (times := trial()) else "gives wrong results"
    except torch.OutOfMemoryError:  # which says nothing of the kernel, so it is not remembered
        _say(name, device, "found no memory for its trial")
        return False
    except Exception as error:
        problem, times = _failure(error), []
    if problem:
        _say(name, device, problem)
    verdict = not problem and times[0] < times[1]
    with suppress(OSError):  # a read-only home only means another trial next time
        path = _path(name, device)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({"wins": verdict, "problem": problem, "seconds": times}))
        draft.replace(path)
    return verdict


def _equal(found: Sequence[Tensor | None], right: Sequence[Tensor | None]) -> bool:
    return all(
        a is b
        if a is None or b is None
        else a.shape == b.shape and torch.allclose(a, b, 2e-3, 1e-6)
        for a, b in zip(found, right, strict=True)
    )


def _seconds(run: Runner, case: tuple[Any, ...], device: torch.device) -> float:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        run(*case)
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        times.append(time.perf_counter() - start)
    return min(times)


def _failure(error: Exception) -> str:
    return f"failed ({type(error).__name__}: {' '.join(str(error).split())[:80]})"


def _say(name: str, device: torch.device, problem: str) -> None:
    log.warning("The Triton kernel %s %s on %s, so plain torch is used.", name, problem, device)


def _path(name: str, device: torch.device) -> Path:
    model = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    key = hashlib.sha256(f"{model} {_versions()}".encode()).hexdigest()[:16]
    return user_cache_path("torchsep") / "kernels" / f"{name}-{key}.json"


@cache
def _versions() -> str:
    packages = metadata.packages_distributions().get("triton", [])
    return " ".join(
        [__version__, torch.__version__, str(torch.version.cuda), *map(metadata.version, packages)]
    )
