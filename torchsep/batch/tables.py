"""CSV files that sum up a run."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from torchsep.batch.results import Result
from torchsep.errors import InputError
from torchsep.urls import redacted


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text in which no name can be taken for a spreadsheet formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()


def as_text(text: str) -> str:
    """With an apostrophe in front if a spreadsheet would otherwise evaluate it."""
    return (
        f"'{text}" if text.lstrip().startswith(tuple("=+-@")) or text[:1] in ("\t", "\r") else text
    )


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value:.6g}"
    return as_text(redacted(value)) if isinstance(value, str) else value


class Summary:
    """Files that gather the results of `subjects`, such as the names of the inputs.

    They replace an earlier summary only if they cover all that it did. That is checked at once,
    so that no work is done for a summary that cannot be written.
    """

    def __init__(self, path: Path, subjects: Iterable[object], settings: Mapping[str, Any]) -> None:
        self.path, self.subjects = path, sorted(map(str, subjects))
        self.result = Result(path.parent, settings, record=f".{path.name}.json")
        self._check()

    def _check(self) -> None:
        there, earlier = self.path.exists(), self.result.latest()
        covered = "subjects" in earlier and set(earlier["subjects"]) <= set(self.subjects)
        if there and not covered and not self.result.settings["overwrite"]:
            raise InputError(f"{self.path} holds other results; use another -o, or overwrite=true")

    def write(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        others: Mapping[str, str | bytes] | None = None,
    ) -> None:
        """Write the table, and `others` by name beside it."""
        with self.result.writing() as record:
            self._check()  # another run may have written it meanwhile
            record["subjects"] = self.subjects
            for name, content in {self.path.name: to_csv(header, rows), **(others or {})}.items():
                data = (
                    content
                    if isinstance(content, bytes)
                    else content.encode(errors="backslashreplace")
                )
                self.result.path(name).write_bytes(data)
