"""Work on neighbouring pieces of a recording at once.

Most steps of a separation are too small for torch to share well among its threads. A piece for each
half of the threads keeps them all busy.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import torch
from torch import nn

from torchsep import process

T = TypeVar("T")
R = TypeVar("R")

_AT_ONCE = 2  # each holds a piece's working memory
_MOST_SAMPLES = 2**24  # in the result of a piece: nine stereo stems of 18 s at 48 kHz


def pieces_at_once(module: nn.Module, device: torch.device, samples: int) -> int:
    """How many pieces `module` should take at once, if each gives this many `samples`.

    A module from elsewhere is not trusted to bear two callers.
    """
    ours = all(type(m).__module__.split(".")[0] in ("torch", "torchsep") for m in module.modules())
    even = torch.get_num_threads() % _AT_ONCE == 0
    return _AT_ONCE if ours and even and device.type == "cpu" and samples <= _MOST_SAMPLES else 1


def parallel_map(
    work: Callable[[T], R], items: Iterable[T], at_once: int
) -> Generator[R, None, None]:
    """`map` without gradients, on this many threads that divide torch's among them."""
    threads, work = torch.get_num_threads(), torch.no_grad()(work)
    if at_once == 1:
        yield from map(work, items)
        return

    def narrow() -> None:
        torch.get_num_threads()  # a thread's first use of torch would undo the next line
        torch.set_num_threads(max(1, threads // at_once))

    process.release_memory()  # others may not be able to use what this thread has freed
    pool = ThreadPoolExecutor(at_once, initializer=narrow)
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(copy_context().run, work, item))
            if len(waiting) > at_once:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)  # new threads take the count that was set last
