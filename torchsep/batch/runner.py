"""Run a job on many inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from torchsep import console
from torchsep.batch.devices import choose_device
from torchsep.batch.job import Job
from torchsep.batch.plan import Item
from torchsep.batch.results import file_ids
from torchsep.errors import InputError


@dataclass
class Ledger:
    """The record of each input that is done, and the error of each that failed."""

    records: dict[Item, dict[str, Any]] = field(default_factory=dict)
    failures: dict[Item, str] = field(default_factory=dict)


def run_job(
    kind: type[Job[Any]], items: Sequence[Item], out: Path, settings: Mapping[str, Any]
) -> Ledger:
    job, ledger = kind(settings, out, choose_device(settings["device"])), Ledger()
    protected = file_ids(path for item in items for path in item.files)
    with console.progress() as bar, torch.no_grad():
        for item in bar.track(items, description=job.activity):
            try:
                result = job.result(item)
                if not (record := result.finished()):
                    clip = job.load(item)
                    (value,) = job.compute([clip])
                    with result.writing(protected) as record:
                        record.update(job.write(clip, value, result))
                ledger.records[item] = record
            except InputError as error:
                ledger.failures[item] = str(error)
                console.fail(error)
    return ledger
