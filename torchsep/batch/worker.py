"""One device's share of a run: decode, compute in batches and write, all at the same time."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch

from torchsep import kernels, urls
from torchsep.batch.inputs import FileId
from torchsep.batch.job import Clip, Job, Progress
from torchsep.batch.plan import Item
from torchsep.batch.results import Result
from torchsep.errors import InputError, SettingError
from torchsep.kernels.devices import memory_budget, out_of_memory

T = TypeVar("T")

_AHEAD = 4  # clips being decoded, and also being written, beyond those of a batch


@dataclass(frozen=True)
class Order:
    """All that a worker anywhere needs to know, as plain values."""

    job: type[Job[Any]]
    settings: Mapping[str, Any]
    out: Path
    protected: frozenset[FileId]


@dataclass(frozen=True)
class Done:
    """An input's record, and whether it was there `already`; or else its `error`."""

    item: Item
    record: dict[str, Any] | None = None
    already: bool = False
    error: str | None = None
    #: Whether an earlier release made it, with other defaults or models.
    inherited: bool = False
    #: Spent on reading it, on its share of a batch and on writing it.
    seconds: float = 0.0


@dataclass(frozen=True)
class _Task:
    clip: Clip
    result: Result


class Worker:
    """Carries out an `Order` on one device."""

    def __init__(self, order: Order, device: torch.device) -> None:
        self.order, self.job = order, order.job(order.settings, order.out, device)
        chosen = order.settings["kernels"]
        self.budget = memory_budget(device, order.settings["executor"]["memory"], chosen)
        # Padding costs a CPU its full price, and a GPU little.
        self.slack = (self.job.slack or 0) * (
            1 if device.type == "cpu" and chosen != "torch" else 4
        )
        #: Told what share of a long recording is done.
        self.progress: Progress = lambda share: None
        self.spent: dict[Item, float] = defaultdict(float)
        self.held: dict[Item, list[Path]] = {}

    def run(self, items: Iterable[Item]) -> Iterator[Done]:
        """What became of each item, in no fixed order."""
        try:
            with closing(self._run(items)) as running:
                for done in running:
                    urls.hold(self.held.pop(done.item), -1)
                    yield replace(done, seconds=self.spent.pop(done.item))
        finally:
            while self.held:
                urls.hold(self.held.popitem()[1], -1)

    def _run(self, items: Iterable[Item]) -> Generator[Done, None, None]:
        reader, writer = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        writing: deque[Future[Done]] = deque()
        try:
            for batch in self._batches(_ahead(reader, self._prepare, items)):
                if isinstance(batch, Done):
                    yield batch
                elif not batch[0].clip.whole:
                    yield self._guarded(batch[0].clip.item, partial(self._stream, batch[0]))
                else:
                    writing.extend(writer.submit(finish) for finish in self._compute(batch))
                while writing and (writing[0].done() or len(writing) > _AHEAD):
                    yield writing.popleft().result()
            yield from (future.result() for future in writing)
        finally:
            reader.shutdown(cancel_futures=True)
            writer.shutdown(cancel_futures=True)

    def _prepare(self, item: Item) -> _Task | Done:
        def load() -> _Task | Done:
            result = self.job.result(item)
            record = result.finished()
            return (
                Done(item, record, already=True, inherited=result.inherited)
                if record
                else _Task(self.job.load(item), result)
            )

        urls.hold(self.held.setdefault(item, item.files))
        return self._guarded(item, load)

    def _batches(self, prepared: Iterable[_Task | Done]) -> Iterator[list[_Task] | Done]:
        batch: list[_Task] = []
        for task in prepared:
            if isinstance(task, Done):
                yield task
                continue
            if batch and not self._fit([own.clip for own in (*batch, task)]):
                yield batch
                batch = []
            batch.append(task)
            if self.job.slack is None or not task.clip.whole:
                yield batch
                batch = []
        if batch:
            yield batch

    def _fit(self, clips: list[Clip]) -> bool:
        layouts = [clip.audio.layout for clip in clips]
        lengths = [layout.length for layout in layouts]
        return (
            clips[-1].whole
            and len({(layout.channels, layout.sample_rate) for layout in layouts}) == 1
            and self.job.kind(clips[0]) == self.job.kind(clips[-1])
            and max(lengths) <= (1 + self.slack) * min(lengths)
            and self._bytes(clips) <= self.budget
        )

    def _bytes(self, clips: list[Clip]) -> int:
        return len(clips) * max(clip.audio.waveform.numel() for clip in clips) * self.job.footprint

    def _compute(self, batch: list[_Task]) -> list[Callable[[], Done]]:
        """For each task, what is left to do. A batch that fails is halved and tried again."""
        clips = [task.clip for task in batch]
        try:
            with (
                torch.no_grad(),
                kernels.use(self.order.settings["kernels"]),
                self._timed(*(clip.item for clip in clips)),
            ):
                values = self.job.compute(clips)
        except SettingError:
            raise
        except Exception as error:
            if len(batch) == 1:
                return [partial(Done, clips[0].item, error=explain(clips[0].item, error))]
            if out_of_memory(error):
                self.budget = self._bytes(clips) // 2
        else:
            writes = (partial(self._write, *pair) for pair in zip(batch, values, strict=True))
            return [partial(self._guarded, c.item, w) for c, w in zip(clips, writes, strict=True)]
        half = len(batch) // 2  # out here the traceback no longer holds the failed batch's memory
        return self._compute(batch[:half]) + self._compute(batch[half:])

    def _stream(self, task: _Task) -> Done:
        with torch.no_grad(), kernels.use(self.order.settings["kernels"]):
            return self._write(task, self.job.compute_long(task.clip, self.progress))

    def _write(self, task: _Task, value: Any) -> Done:
        with task.result.writing(self.order.protected) as record:
            record.update(self.job.write(task.clip, value, task.result))
            record.update({"duration": task.clip.audio.seconds} | task.clip.facts)
        return Done(task.clip.item, record)

    def _guarded(self, item: Item, work: Callable[[], T]) -> T | Done:
        """One input's failure, even an unforeseen one, must not cost the others their results."""
        try:
            with self._timed(item):
                return work()
        except SettingError:
            raise
        except Exception as error:
            if isinstance(error, urls.StoreError) and str(error).startswith(f"{self.order.out}/"):
                raise  # nothing can be written, so each of the others would only wait and fail
            return Done(item, error=explain(item, error))

    @contextmanager
    def _timed(self, *items: Item) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            for item in items:
                self.spent[item] += (time.perf_counter() - start) / len(items)


def explain(item: Item, error: Exception) -> str:
    if out_of_memory(error):
        return f"{item.path}: out of memory; lower long.seconds, or use device=cpu"
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return urls.redacted(text if str(item.shown) in text else f"{item.shown}: {text}")


def _ahead(
    pool: ThreadPoolExecutor, function: Callable[[Item], T], items: Iterable[Item]
) -> Iterator[T]:
    """`map`, running a few items ahead of its consumer."""
    waiting: deque[Future[T]] = deque()
    for item in items:
        waiting.append(pool.submit(function, item))
        if len(waiting) > _AHEAD:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
