"""Run a kernel on torch's own threads.

numba's `parallel=True` would start a second pool. Idle OpenMP threads spin, so two pools that take
turns steal each other's cores, and numba's pool also aborts forked processes.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)

# The entry point of the OpenMP runtime that torch is linked to, where the platform exposes it.
_parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
if _parallel is not None:
    _parallel.argtypes = [_Task, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    _parallel.restype = None


def launch(kernel: Callable[..., None], jobs: int, *arguments: Any) -> None:
    """Share ``range(jobs)`` among torch's threads, as calls of ``kernel(first, last, ...)``.

    The kernel must release the GIL.
    """
    workers = min(torch.get_num_threads(), jobs)
    shares = iter([(jobs * i // workers, jobs * (i + 1) // workers) for i in range(workers)])
    failures: list[BaseException] = []

    def work(_: object = None) -> None:
        try:
            for first, last in shares:
                kernel(first, last, *arguments)
        except BaseException as failure:  # an exception cannot cross the C frames above
            failures.append(failure)

    if workers <= 1:
        work()
    elif _parallel is not None:
        _parallel(_Task(work), None, torch.get_num_threads(), 0)
    else:
        with ThreadPoolExecutor(workers) as pool:
            pool.map(work, range(workers))
    if failures:
        raise failures[0]
