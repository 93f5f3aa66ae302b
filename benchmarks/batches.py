"""Time whole commands, start-up included, and watch their memory.

python benchmarks/batches.py [throughput files duration]
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import psutil
import torch
from common import DATA, RATE, read, table

from torchsep.audio import mix, write
from torchsep.audio.files.reading import Layout
from torchsep.audio.files.writing import Encoding

TAKES = sorted(DATA.glob("percussion/*/*.flac"))


def measure(*words):
    """Seconds, the peak resident gigabytes of the process with its children, and the cores busy."""
    with tempfile.TemporaryDirectory() as out:
        start, before, peak = time.perf_counter(), os.times(), 0
        process = psutil.Popen([sys.executable, *map(str, words), out], stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children()]))
            time.sleep(0.1)
        assert process.returncode == 0, words
        seconds, busy = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
        return seconds, peak / 1e9, busy / seconds


def ours(path, *overrides):
    return measure("-m", "torchsep", "separate", path, *overrides, "-o")


def make_clips(folder, count):
    (folder := folder / str(count)).mkdir(exist_ok=True)
    solos = [read(take).tile(2)[:, : 10 * RATE] for take in TAKES]
    for index in range(len(list(folder.iterdir())), count):
        pair = (
            solos[index % len(solos)] + solos[(7 * index + 11 + index // len(solos)) % len(solos)]
        )
        write(folder / f"{index}.wav", pair / 2, RATE, bits=16)
    return folder


def throughput(folder):
    clips, rows = make_clips(folder, 60), []
    for method in ("nmf", "hpss"):
        own = ours(clips, f"method={method}")[0]
        peer = measure(Path(__file__).with_name("peer_script.py"), method, clips)[0]
        rows.append([f"`{method}`", f"{own:.1f}", f"{peer:.1f}", f"{peer / own:.1f}×"])
    return table(["60 clips of 10 s", "torchsep (s)", "Script (s)", "Ratio"], rows)


def files(folder):
    runs = {count: ours(make_clips(folder, count), "method=nmf") for count in (30, 300)}
    return table(
        ["Clips of 10 s", "Seconds", "Peak GB"],
        [[n, f"{s:.1f}", f"{gb:.2f}"] for n, (s, gb, _) in runs.items()],
    )


def duration(folder):
    bands = {
        "Three percussionists": [read(take).tile(2)[:, : 12 * RATE] for take in TAKES[::15]],
        "A quartet": [read(path) for path in sorted(DATA.glob("chamber/bach10_01/*.flac"))],
    }
    rows = []
    for (band, players), minutes in product(bands.items(), (3, 15)):
        block = mix(players, pan=torch.linspace(-0.5, 0.5, len(players)).tolist()).sum(0)
        path, length = folder / f"{band} {minutes}.flac", 60 * minutes * RATE
        with Encoding("flac", 16).open(path, Layout(2, length, RATE)) as writer:
            for start in range(0, length, block.shape[1]):
                writer.write(0.7 * block[:, : length - start] / block.abs().max())
        seconds, gigabytes, cores = ours(path, f"sources={len(players)}", "format=flac")
        rows.append([band, minutes, f"{seconds:.0f}", f"{cores:.2f}", f"{gigabytes:.2f}"])
    return table(["Stereo, FLAC to FLAC", "Minutes", "Seconds", "Cores busy", "Peak GB"], rows)


if __name__ == "__main__":
    benchmarks = {own.__name__: own for own in (throughput, files, duration)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or benchmarks:
            print(benchmarks[name](Path(scratch)), "\n", flush=True)
