"""Everything the commands print: messages, progress and tables."""

import json
import logging
import math
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self, TypeVar

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    SpinnerColumn,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

from torchsep.errors import SettingError, TorchsepError, TorchsepWarning, check_choice
from torchsep.urls import redacted

T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 15

# No markup: a file may well be called "[red] take.wav".
_out = Console(markup=False, highlight=False, emoji=False)
_err = Console(markup=False, highlight=False, emoji=False, stderr=True)


_quiet = ContextVar("quiet", default=False)
_json = False


@contextmanager
def quiet() -> Iterator[None]:
    """Print nothing within the block, as befits a library."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextmanager
def logging_as(kind: object) -> Iterator[None]:
    """With ``json``, all that any thread prints within the block is a line of JSON."""
    global _json
    before, _json = _json, check_choice("log", kind, ("text", "json")) == "json"
    try:
        yield
    finally:
        _json = before


def event(name: str, **facts: object) -> bool:
    """With ``log=json``, a line on standard output. Returns whether that is how it is."""
    if _json:
        line = json.dumps({"event": name, "time": round(time.time(), 3), **facts})
        _out.file.write(redacted(line) + "\n")
        _out.file.flush()
    return _json


def _print(console: Console, shown: str | Table, style: str | None = None) -> None:
    if not _quiet.get() and not (isinstance(shown, str) and event("message", text=shown)):
        console.print(shown, style=style, soft_wrap=isinstance(shown, str))


def printable(text: object) -> str:
    """`text` on one line, with control characters and undecodable bytes escaped.

    A URL loses its password and its query.
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in redacted(str(text)))


def say(text: str) -> None:
    """A result, on standard output."""
    _print(_out, printable(text))


def note(text: str, style: str | None = None) -> None:
    """A message about the run, on standard error."""
    _print(_err, printable(text), style)


def report(error: TorchsepError) -> int:
    """Print the error, and return the exit status that it calls for."""
    fail(error)
    return 2 if isinstance(error, SettingError) else 1


def warn(text: object) -> None:
    if not event("warning", text=str(text)):
        note(f"warning: {text}", "yellow")


def fail(error: object) -> None:
    if not event("error", text=str(error)):
        note(f"error: {error}", "red")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "", *, decimals: int = 2
) -> None:
    """Print a table. Numbers are aligned right."""
    rows = list(rows)
    if _json:
        event("table", header=header, rows=[[_cell(own, 6) for own in row] for row in rows])
        return
    shown = Table(box=None, header_style="bold")
    for column, name in enumerate(header):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        shown.add_column(printable(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        shown.add_row(*(_cell(value, decimals) for value in row))
    if title:
        say(title)
    _print(_out, shown)


class Activity:
    """A progress bar on a terminal. In a log file, a line now and then."""

    def __init__(self, title: str, total: float) -> None:
        title = printable(title)
        self.title, self.total, self.said = title, total, time.monotonic()
        self.bar = Progress(
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=_err,
            transient=True,
            disable=_quiet.get() or _json or not _err.is_terminal,
            redirect_stdout=_out.is_terminal,
        )
        self.task = self.bar.add_task(title, total=total)

    def show(self, done: float, detail: str = "") -> None:
        title = f"{self.title} {detail}".strip()
        self.bar.update(self.task, completed=done, description=title)
        if self.bar.disable and not _json and time.monotonic() - self.said > _SECONDS_BETWEEN_LINES:
            note(f"{title}: {done / self.total:.0%}")
            self.said = time.monotonic()

    def __enter__(self) -> Self:
        if not self.bar.disable:
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()


def track(items: Iterable[T], total: int, title: str) -> Iterator[T]:
    """`items`, showing how many of them have come."""
    with Activity(title, total) as activity:
        for done, item in enumerate(items, 1):
            activity.show(done)
            yield item


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_library_messages() -> None:
    """Print the library's log, and its warnings, as plain lines."""
    log = logging.getLogger("torchsep")
    log.handlers, log.propagate = [_Notes()], False
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: warn(message)
    warnings.simplefilter("default", TorchsepWarning)


def _cell(value: object, decimals: int) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value:.{decimals}f}"
    return "" if value is None else printable(value)
