"""Say what a run would do, and write nothing."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from torchsep import console, urls
from torchsep.audio.files.multiplexed import on_disk
from torchsep.audio.files.reading import Layout, read_blocks
from torchsep.batch.job import Job
from torchsep.batch.plan import Item
from torchsep.batch.worker import explain
from torchsep.errors import InputError

_DOWNLOADS = 5  # of the inputs at URLs; the others are taken to be alike


def foresee(
    kind: type[Job[Any]], items: Sequence[Item], out: Path, settings: Mapping[str, Any]
) -> None:
    """Count the inputs that are done or would fail, and estimate what the others will write."""
    job = kind(settings, out, torch.device("cpu"))
    done = failed = written = heard = unheard = downloads = 0
    for item in console.track(items, len(items), "Looking"):
        urls.hold(item.files)
        try:
            if job.result(item).finished(mend=False):
                done += 1
            elif urls.is_url(item.path) and (downloads := downloads + 1) > _DOWNLOADS:
                unheard += item.path.stat().st_size
            else:
                written += job.written(_layout(item.path))
                heard += item.path.stat().st_size
        except (InputError, OSError) as error:
            failed += 1
            console.note(f"would fail: {explain(item, error)}")
        finally:
            urls.hold(item.files, -1)
    written = round(written * (1 + unheard / max(1, heard)))
    left = len(items) - done - failed
    if not console.event(
        "dry_run", inputs=len(items), done=done, would_fail=failed, to_do=left, bytes=written
    ):
        from rich.filesize import decimal

        console.say(
            f"{len(items)} input(s): {done} already done, {failed} would fail, {left} to do, "
            f"which will write about {decimal(written)} to {out}"
        )


def _layout(path: Path) -> Layout:
    """By the first block and the header. Damage further on shows only in the real run."""
    import av

    with closing(read_blocks(path, warn=False)) as blocks:
        first = next(blocks).layout
    with (
        suppress(av.FFmpegError, TypeError),
        on_disk(path).open("rb") as file,
        av.open(file, "r") as container,
    ):
        return replace(first, length=container.duration * first.sample_rate // av.time_base)  # type: ignore[operator]
    return first
