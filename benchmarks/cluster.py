"""What the dask executor itself costs for many files: the job does nothing to each.

python benchmarks/cluster.py [COUNT...]
"""

import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
from common import table

from torchsep import config, console
from torchsep.batch.job import Job
from torchsep.batch.plan import plan
from torchsep.batch.runner import run_job


class Idle(Job):
    command, activity = "idle", "Idling"

    def result(self, item):
        return SimpleNamespace(finished=lambda: {"files": {}}, inherited=False)

    def compute(self, clips):
        raise AssertionError

    def write(self, clip, value, result):
        raise AssertionError


def measure(count):
    """Seconds, the peak gigabytes of all processes, and the megabytes sent over loopback."""
    me, peak, over = psutil.Process(), [0], threading.Event()

    def watch():
        while not over.wait(0.5):
            with suppress(psutil.Error):
                peak.append(sum(p.memory_info().rss for p in [me, *me.children(recursive=True)]))

    settings = config.resolved(config.compose("onsets", {"executor": "dask"}))
    with tempfile.TemporaryDirectory() as folder, console.quiet():
        for index in range(count):
            Path(folder, f"{index}.wav").touch()
        threading.Thread(target=watch, daemon=True).start()
        start, sent = time.perf_counter(), psutil.net_io_counters(True)["lo"].bytes_sent
        out = Path(folder, "out")
        assert len(run_job(Idle, plan([Path(folder)], out), out, settings).records) == count
        seconds = time.perf_counter() - start
    over.set()
    traffic = psutil.net_io_counters(True)["lo"].bytes_sent - sent
    return [count, f"{seconds:.0f}", f"{max(peak) / 1e9:.2f}", f"{traffic / 1e6:.0f}"]


if __name__ == "__main__":
    rows = [measure(int(count)) for count in sys.argv[1:] or (5000, 50_000)]
    print(table(["Files", "Seconds", "Peak GB", "Traffic in MB"], rows))
