"""Run a kernel on torch's own threads.

numba's `parallel=True` would start a second pool. Idle OpenMP threads spin, so two pools that take
turns steal each other's cores, and numba's pool also aborts forked processes.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from numba.extending import intrinsic

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# The entry point of the OpenMP runtime that torch is linked to, where the platform exposes it.
_parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
if _parallel is not None:
    _parallel.argtypes = [_Task, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    _parallel.restype = None


@intrinsic
def next_job(_: Any, counter: Any) -> Any:
    """Take a number from `counter`. No two threads get the same."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, address.type.pointee(1), "monotonic")

    return counter.dtype(counter), emit


def launch(kernel: Callable[..., None], jobs: int, *arguments: Any) -> None:
    """Call ``kernel(counter, jobs, *arguments)`` on each of torch's threads.

    The kernel must release the GIL, and take its jobs from `next_job`. So a thread that starts
    late, or has to share its core, just does fewer of them.
    """
    workers, counter = torch.get_num_threads(), np.zeros(1, np.int64)
    failures: list[BaseException] = []

    def work(_: object = None) -> None:
        try:
            kernel(counter, jobs, *arguments)
        except BaseException as failure:  # an exception cannot cross the C frames above
            failures.append(failure)

    if min(workers, jobs) <= 1:
        work()
    elif _parallel is not None:
        _parallel(_Task(work), None, workers, 0)
    else:
        with ThreadPoolExecutor(workers) as pool:
            pool.map(work, range(workers))
    if failures:
        raise failures[0]
