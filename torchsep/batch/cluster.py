"""Run on the workers of a dask cluster."""

import logging
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from torchsep import process
from torchsep.batch.plan import Item
from torchsep.batch.worker import Done, Order, Worker
from torchsep.errors import InputError, SettingError, TorchsepError
from torchsep.kernels.devices import choose_device, memory_budget

_SHARE = 8  # inputs in a task
_WORKER_BYTES = 2.5e9  # torch, the models, and two pieces of a long stereo recording
#: Loggers whose tracebacks say less than the lines below.
_NOISY = ("distributed", "distributed.client", "tornado.application")
_QUEUED = 16  # tasks at the scheduler for each worker, so that its memory does not grow with a run


@dataclass(frozen=True)
class Posting:
    """What every task of a run needs. It goes to each worker once.

    With `gpus`, the workers were started for this run, and worker n takes GPU n.
    """

    order: Order
    folder: Path
    gpus: int
    name: str


def run(
    order: Order, items: Sequence[Item], address: str | None, retries: int, timeout: float
) -> Iterator[Done]:
    """What became of each item; see `executors.Dask`."""
    try:
        import distributed
    except ImportError:
        raise SettingError('executor=dask needs pip install "dask[distributed]"') from None

    order.job(order.settings, order.out, torch.device("cpu"))  # checks the settings here
    with ExitStack() as stack:
        for name in _NOISY:
            log = logging.getLogger(name)
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        device = None if address else choose_device(order.settings["device"])
        gpus = torch.cuda.device_count() if device == torch.device("cuda") else 0
        if not address:
            stack.enter_context(process.without_main())
        scheduler = address or stack.enter_context(
            _local_cluster(gpus or int(device != torch.device("cpu")), _batch_bytes(order))
        )
        try:
            client = distributed.Client(scheduler, timeout=timeout, set_as_default=False)
        except (OSError, ValueError):
            raise SettingError(
                f"no dask scheduler answers at {address}; check executor.address"
            ) from None
        stack.callback(_close, client)
        try:
            yield from _gather(
                client, Posting(order, Path.cwd(), gpus, uuid.uuid4().hex), items, retries
            )
        except Exception as error:
            if isinstance(error, TorchsepError) or (
                client.status == "running" and not isinstance(error, CancelledError | OSError)
            ):
                raise
            raise InputError(
                f"the dask scheduler at {address or '127.0.0.1'} was lost; what is finished is "
                f"kept in {order.out}, so run the same command again"
            ) from None


def cpu_workers(cores: int, memory: float, batch: float) -> int:
    """How many fit in `memory` bytes, if each may take a long file or a `batch` of these bytes."""
    return max(1, min(cores, int(memory // (_WORKER_BYTES + batch))))


def _local_cluster(workers: int, batch: float) -> Any:
    """With none stated, a worker for each core, as far as the memory goes.

    None is killed for passing its share, since one long file may need more while others need less.
    """
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    return LocalCluster(
        n_workers=workers or cpu_workers(CPU_COUNT, MEMORY_LIMIT, batch),
        memory_limit=MEMORY_LIMIT,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def _batch_bytes(order: Order) -> float:
    settings = order.settings
    return memory_budget(torch.device("cpu"), settings["executor"]["memory"], settings["kernels"])


def _close(client: Any) -> None:
    with suppress(Exception):  # the scheduler may be gone
        client.close(timeout=5)


def _gather(client: Any, posting: Posting, items: Sequence[Item], retries: int) -> Iterator[Done]:
    from distributed import as_completed

    # A task, and not scattered data, which would be lost with the workers that hold it.
    posted = client.submit(_same, posting, pure=False)
    size = min(_SHARE, 1 + len(items) // (8 * max(1, len(client.nthreads()))))
    shares = (tuple(items[first : first + size]) for first in range(0, len(items), size))
    running: dict[Any, tuple[Item, ...]] = {}
    arrived = as_completed(loop=client.loop)

    def top_up() -> None:
        # A cluster may grow, so there are always enough tasks for many more workers.
        while len(running) < _QUEUED * max(64, workers) and (share := next(shares, None)):
            future = client.submit(_work, posted, share, retries=retries, pure=False)
            running[future] = share
            arrived.add(future)

    workers = len(client.nthreads())
    top_up()
    for future in arrived:
        share = running.pop(future)
        if future.status in ("cancelled", "lost"):
            raise CancelledError
        if isinstance(error := future.exception(), TorchsepError):
            raise error
        if error is None:
            yield from future.result()
        else:
            lost = f"its dask worker failed ({type(error).__name__}); run the command again"
            yield from (Done(item, error=f"{item.path}: {lost}") for item in share)
        top_up()


def _same(posting: Posting) -> Posting:
    return posting


# A dask worker has one device and one working directory, however many threads it has.
_turn = threading.Lock()
_ready: dict[str, Worker] = {}  # that of the latest run, with its models loaded


def _work(posting: Posting, share: Sequence[Item]) -> list[Done]:
    from distributed import get_worker

    with _turn:
        os.chdir(posting.folder)
        if posting.name not in _ready:
            _ready.clear()
            device = worker_device(
                posting.order.settings["device"], posting.gpus, get_worker().name
            )
            _ready[posting.name] = worker = Worker(posting.order, device)
            limit = get_worker().memory_manager.memory_limit
            auto = posting.order.settings["executor"]["memory"] == "auto"
            if limit and auto and device.type == "cpu":
                worker.budget = min(worker.budget, limit / 4)
        return list(_ready[posting.name].run(share))


def worker_device(setting: object, gpus: int, name: Any) -> torch.device:
    """That of the worker with this `name`, which in a cluster of torchsep's own is its number."""
    return torch.device("cuda", int(name) % gpus) if gpus else choose_device(setting)
