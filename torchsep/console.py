"""Everything the commands print: messages, progress and tables."""

import logging
import math
import warnings
from collections.abc import Iterable, Sequence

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

from torchsep.errors import TorchsepWarning

# No markup: a file may well be called "[red] take.wav".
_out = Console(markup=False, highlight=False, emoji=False)
_err = Console(markup=False, highlight=False, emoji=False, stderr=True)


def printable(text: object) -> str:
    """`text` on one line, with control characters and undecodable bytes escaped."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str) -> None:
    """A result, on standard output."""
    _out.print(printable(text), soft_wrap=True)


def note(text: str, style: str | None = None) -> None:
    """A message about the run, on standard error."""
    _err.print(printable(text), style=style, soft_wrap=True)


def warn(text: object) -> None:
    note(f"warning: {text}", "yellow")


def fail(error: object) -> None:
    note(f"error: {error}", "red")


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "", *, decimals: int = 2
) -> None:
    """Print a table. Numbers are aligned right."""
    rows = list(rows)
    shown = Table(box=None, header_style="bold")
    for column, name in enumerate(header):
        numeric = any(isinstance(row[column], int | float) for row in rows)
        shown.add_column(printable(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        shown.add_row(*(_cell(value, decimals) for value in row))
    if title:
        say(title)
    _out.print(shown)


def progress() -> Progress:
    """A progress bar, shown only on a terminal."""
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn())
    return Progress(
        *columns,
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=_err,
        transient=True,
        disable=not _err.is_terminal,
        redirect_stdout=_out.is_terminal,
    )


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
