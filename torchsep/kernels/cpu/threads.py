"""Run a kernel on torch's own threads.

numba's `parallel=True` would start a second pool. Idle OpenMP threads spin, so two pools that take
turns steal each other's cores, and numba's pool also aborts forked processes.

The threads are started from machine code. If each came through Python, it would sleep while it
waits for the GIL, and that takes as long as a small kernel runs.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba.core import cgutils
from numba.core.cgutils import int32_t, voidptr_t
from numba.extending import intrinsic

# The entry point of the OpenMP runtime that torch is linked to, or 0 where the platform hides it.
_entry = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", 0)
_parallel = ctypes.cast(_entry, ctypes.c_void_p).value or 0
_TASK = ir.FunctionType(ir.VoidType(), [voidptr_t])
_PARALLEL = ir.FunctionType(ir.VoidType(), [_TASK.as_pointer(), voidptr_t, int32_t, int32_t])


def launch(kernel: Callable[..., None], jobs: int, *arguments: Any) -> None:
    """Call ``kernel(counter, jobs, *arguments)`` on each of torch's threads.

    The kernel must release the GIL, and take its jobs from `next_job`. So a thread that starts
    late, or has to share its core, just does fewer of them. Outside its jobs it may change nothing.
    """
    workers = torch.get_num_threads() if jobs > 1 else 1
    counter = np.array([0, _parallel if workers > 1 else 0, workers], np.int64)
    if _parallel or workers == 1:
        kernel(counter, jobs, *arguments)
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(lambda _: kernel(counter, jobs, *arguments), range(workers)))


@intrinsic
def next_job(_: Any, counter: Any) -> Any:
    """Take a number from `counter`. No two threads get the same.

    The first call has all threads run the calling kernel from its start, so it finds no job left.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        taken = context.make_array(counter)(context, builder, arguments[0]).data
        entry, workers = (cgutils.gep(builder, taken, place) for place in (1, 2))
        address, whole = builder.load(entry), taken.type.pointee
        with builder.if_then(cgutils.is_not_null(builder, address), likely=False):
            builder.store(whole(0), entry)
            parallel = builder.inttoptr(address, _PARALLEL.as_pointer())
            _fork(builder, parallel, builder.trunc(builder.load(workers), int32_t))
        return builder.atomic_rmw("add", taken, whole(1), "monotonic")

    return counter.dtype(counter), emit


def _fork(builder: Any, parallel: Any, workers: Any) -> None:
    """Have each thread call the function that is being built, and raise what any of them raised."""
    _, exception, *arguments = builder.function.args  # numba's calling convention
    values = [int32_t(0), exception.type.pointee(None), *arguments]
    shared = cgutils.alloca_once_value(builder, cgutils.pack_struct(builder, values))
    task = _task(builder.function, shared.type)
    builder.call(parallel, [task, builder.bitcast(shared, voidptr_t), workers, int32_t(0)])
    status, raised = (builder.load(cgutils.gep(builder, shared, 0, place)) for place in (0, 1))
    with builder.if_then(cgutils.is_not_null(builder, raised), likely=False):
        builder.store(raised, exception)
        builder.ret(status)


def _task(kernel: Any, kind: Any) -> Any:
    """What a thread runs. It is given a place for a status and an exception, and the arguments."""
    task = ir.Function(kernel.module, _TASK, kernel.module.get_unique_name("task"))
    task.linkage, builder = "internal", ir.IRBuilder(task.append_basic_block())
    shared = builder.bitcast(task.args[0], kind)
    places = [cgutils.gep(builder, shared, 0, place) for place in range(len(kind.pointee))]
    result, exception = (
        cgutils.alloca_once(builder, own.type.pointee, zfill=True) for own in kernel.args[:2]
    )
    status = builder.call(kernel, [result, exception, *map(builder.load, places[2:])])
    with builder.if_then(builder.icmp_signed(">", status, int32_t(0)), likely=False):
        builder.store(status, places[0])
        builder.store(builder.load(exception), places[1])
    builder.ret_void()
    return task
