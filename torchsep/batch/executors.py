"""Where the workers run: on this machine's devices, or on a dask cluster."""

import multiprocessing
import os
import signal
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue

import torch

from torchsep import console, process
from torchsep.batch import cluster
from torchsep.batch.job import Progress
from torchsep.batch.plan import Item
from torchsep.batch.worker import Done, Order, Worker
from torchsep.errors import TorchsepError, check_count, check_number
from torchsep.kernels.devices import choose_device

_SHARE = 8  # inputs handed to another process at a time
_WORTH_A_PROCESS = 24  # inputs, since a process takes seconds to import torch


class Executor(ABC):
    """Shares the inputs among workers, which read ``executor.memory`` from the settings."""

    @abstractmethod
    def run(self, order: Order, items: Sequence[Item], progress: Progress) -> Iterator[Done]:
        """What became of each item. `progress` may be told how far a long one is."""


class Local(Executor):
    """A process for each visible GPU, or for each CPU core once there are inputs enough.

    This process is one of them, and works while the others start. They share the cores evenly.
    """

    def __init__(self, *, workers: int | str = "auto") -> None:
        self.workers = None if workers == "auto" else check_count("workers", workers, 1, 1024)

    def devices(self, name: object, inputs: int) -> list[torch.device]:
        """The device of each worker."""
        device = choose_device(name)
        if device.type == "cpu":
            most = min(torch.get_num_threads(), inputs // _WORTH_A_PROCESS)
            return [device] * max(1, min(self.workers or most, inputs))
        every = device.type == "cuda" and device.index is None
        gpus = (
            [torch.device("cuda", i) for i in range(torch.cuda.device_count())]
            if every
            else [device]
        )
        return [gpus[i % len(gpus)] for i in range(min(self.workers or len(gpus), inputs))]

    def run(self, order: Order, items: Sequence[Item], progress: Progress) -> Iterator[Done]:
        own, *others = self.devices(order.settings["device"], max(1, len(items)))
        if order.job.large and own.type == "cpu" and not self.workers:
            others = []
        worker, waiting = Worker(order, own), deque(items)
        worker.progress = progress
        threads, arrived = torch.get_num_threads(), SimpleQueue[Done]()
        each = max(1, threads // (1 + len(others)))
        with ExitStack() as stack:
            stack.callback(torch.set_num_threads, threads)
            torch.set_num_threads(each)
            helpers = [
                stack.enter_context(_Helper(order, d, each, waiting, arrived)) for d in others
            ]
            while waiting:  # again, if a helper died and gave its inputs back
                for done in worker.run(_take(waiting, len(items))):
                    yield done
                    yield from (arrived.get() for _ in range(arrived.qsize()))
                for helper in helpers:
                    helper.settle()
                yield from (arrived.get() for _ in range(arrived.qsize()))


def _take(waiting: deque[Item], most: int) -> Iterator[Item]:
    with suppress(IndexError):
        for _ in range(most):
            yield waiting.popleft()


class _Helper:
    """A worker in another process, and the thread that feeds it."""

    def __init__(
        self,
        order: Order,
        device: torch.device,
        threads: int,
        waiting: deque[Item],
        arrived: SimpleQueue[Done],
    ) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, threads), daemon=True)
        with process.without_main():
            self.process.start()
        theirs.close()
        self.busy = threading.Lock()
        threading.Thread(
            target=self._feed, args=(order, device, waiting, arrived), daemon=True
        ).start()

    def _feed(
        self, order: Order, device: torch.device, waiting: deque[Item], arrived: SimpleQueue[Done]
    ) -> None:
        with suppress(EOFError, OSError):
            self.pipe.send((order, device))
            self.pipe.recv()  # it is ready
            with self.busy:
                while share := list(_take(waiting, min(_SHARE, 1 + len(waiting) // 4))):
                    try:
                        self.pipe.send(share)
                        results = self.pipe.recv()
                    except (EOFError, OSError):
                        waiting.extend(share)
                        raise
                    for done in results:
                        arrived.put(done)

    def settle(self) -> None:
        """Wait until it holds no inputs."""
        with self.busy:
            pass

    def __enter__(self) -> "_Helper":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.join()


def _serve(pipe: Connection, threads: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent answers these
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    process.tune()
    torch.set_num_threads(threads)
    console.show_library_messages()
    # On a wrong setting it just ends: the parent takes its inputs back, and meets and reports it.
    with suppress(EOFError, OSError, TorchsepError):
        worker = Worker(*pipe.recv())
        pipe.send(None)
        with console.logging_as(worker.order.settings["log"]):
            while True:
                pipe.send(list(worker.run(pipe.recv())))


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Dask(Executor):
    """The workers of a dask.distributed scheduler, which must see the same files at the same paths.

    Args:
        address: The scheduler's. Without one, a cluster is started on this machine's loopback,
            with a worker for each GPU, or else for each core.
        retries: How often a share of inputs is tried again after an error.
        timeout: The seconds to wait for a scheduler that does not answer.
    """

    def __init__(
        self, *, address: str | None = None, retries: int = 2, timeout: float = 30
    ) -> None:
        self.address, self.retries = address, check_count("retries", retries, 0)
        self.timeout = check_number("timeout", timeout, 0.1)

    def run(self, order: Order, items: Sequence[Item], progress: Progress) -> Iterator[Done]:
        return cluster.run(order, items, self.address, self.retries, self.timeout)
