"""What one process of the host delivers to a device, with no features or network behind it.

python benchmarks/loader.py DATA [KEY=VALUE...]

The arguments are those of ``torchsep train``. A model that computes its features before it learns
is timed on the jobs that the host prepares for them, which are files for the default classifier.
"""

import sys
import tempfile
import time
from itertools import chain, repeat
from unittest.mock import patch

from torchsep.cli import main
from torchsep.training.recipe import Run

SECONDS = 10


def report(counts, what):
    total, start = 0, time.perf_counter()
    while (taken := time.perf_counter() - start) < SECONDS:
        total += next(counts)
    print(f"{total / taken:.0f} {what} a second", flush=True)
    sys.exit()


def cached(run, function, jobs, *_, **__):
    report((1 for _ in map(function, chain.from_iterable(repeat(jobs)))), "jobs")


def fit(run, system, data, *_):
    batches = chain.from_iterable(repeat(data.train_dataloader()))
    report((len(batch[0]) for batch in batches), "examples")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out, patch.multiple(Run, cached=cached, fit=fit):
        main(["train", *sys.argv[1:], "-o", out])
