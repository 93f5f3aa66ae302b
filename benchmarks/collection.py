"""Large collections: shards that are killed, a store that goes away, and a million names.

python benchmarks/collection.py [disk store planning scoring]

The store is MinIO on 127.0.0.1. Its program must be on PATH; conda-forge has it as minio-server.
"""

import csv
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import fsspec
import torch
from batches import measure
from common import table

from torchsep import process
from torchsep.audio import write
from torchsep.batch.lists import read_list
from torchsep.batch.plan import plan
from torchsep.batch.shards import Shard

SHARDS, TRACKS = 4, 6


def clips(folder, count):
    for index in range(count):
        (own := folder / "in" / str(index // 500)).mkdir(parents=True, exist_ok=True)
        write(own / f"{index}.wav", torch.randn(1, 2000 + index % 400) / 8, 8000, bits=16)


def through_shards(folder, root, count, kills, upset=lambda: None):
    """Each shard is started again until it ends well. `upset` is called once, half way."""
    words = [
        sys.executable,
        "-m",
        "torchsep",
        "separate",
        f"{root}/in",
        "-o",
        f"{root}/out",
        "method=hpss",
        "log=json",
    ]
    rng, log, start = random.Random(0), (folder / "events").open("a"), time.perf_counter()

    def started(index):
        own = [*words, f"shard={index}/{SHARDS}", "executor.workers=1"]
        return subprocess.Popen(own, stdout=log, env=os.environ | {"OMP_NUM_THREADS": "1"})

    def done():
        lines = (folder / "events").read_text().splitlines()
        return [
            json.loads(own)["file"]
            for own in lines
            if '"event": "done"' in own and own.endswith("}")
        ]

    running = {index: started(index) for index in range(1, SHARDS + 1)}
    moments, killed = sorted(rng.uniform(0.05, 0.9) * count for _ in range(kills)), 0
    while running:
        time.sleep(1)
        if killed < kills and len(done()) > moments[killed]:
            rng.choice([*running.values()]).send_signal(
                rng.choice([signal.SIGKILL, signal.SIGTERM])
            )
            if (killed := killed + 1) == kills // 2 + 1:
                upset()
        running = {
            n: own if own.poll() is None else started(n)
            for n, own in running.items()
            if own.poll() != 0
        }
    seconds, twice = time.perf_counter() - start, sum(own > 1 for own in Counter(done()).values())
    store, path = fsspec.url_to_fs(f"{root}/out")
    files = Counter(Path(own).name for own in store.find(path))
    rows = [*csv.DictReader(store.read_text(f"{path}/results.csv").splitlines())]
    whole = min(
        len(rows), *(files[own] for own in ("harmonic.wav", "percussive.wav", "manifest.json"))
    )
    start = time.perf_counter()
    subprocess.run(words, stdout=subprocess.DEVNULL, check=True)
    row = [
        count,
        killed,
        f"{seconds:.0f}",
        count - whole,
        twice,
        f"{time.perf_counter() - start:.0f}",
    ]
    return table(
        ["Files", "Shards killed", "Seconds", "Lost", "Done twice", "Rerun, seconds"], [row]
    )


def disk(folder):
    clips(folder, 20_000)
    return through_shards(folder, folder, 20_000, 8)


def store(folder, count=20_000):
    """Half way the server is killed, and started again 20 s later."""
    clips(folder, count)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    keys = "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD"
    os.environ |= dict.fromkeys(keys, "dummy-key") | {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    os.environ |= {"AWS_ENDPOINT_URL": f"http://{address}", "AWS_EC2_METADATA_DISABLED": "true"}
    command = ["minio", "server", "--quiet", "--address", address, folder / "store"]
    servers = [subprocess.Popen(command)]

    def outage():
        servers[-1].kill()
        time.sleep(20)
        servers.append(subprocess.Popen(command))

    try:
        time.sleep(5)
        (s3 := fsspec.filesystem("s3", use_listings_cache=False)).mkdir("bucket")
        s3.put(str(folder / "in"), "bucket/in", recursive=True)
        return through_shards(folder, "s3://bucket", count, 8, outage)
    finally:
        servers[-1].kill()
        servers[-1].wait()


def planning(folder):
    rows = []
    for count in (100_000, 1_000_000):
        (folder / "list.txt").write_text(
            "".join(f"in/{n // 1000}/{n % (count // 3)}.wav\n" for n in range(count))
        )
        start = time.perf_counter()
        Shard(3, 16).share(plan(read_list(folder / "list.txt"), folder / "out"))
        rows.append([count, f"{time.perf_counter() - start:.0f}"])
    return table(["Names", "Seconds to read, name and share out"], rows)


def scoring(folder):
    """Four stereo stems of four minutes, for two systems. The tracks are links to one."""
    sources, rows = torch.randn(4, 2, 240 * 44100) / 16, []
    for name, leak in {"true": 0, "a": 0.1, "b": 0.2}.items():
        (folder / name / "0").mkdir(parents=True)
        for stem, own in zip("wxyz", sources + leak * sources.roll(1, 0), strict=True):
            write(folder / name / "0" / f"{stem}.wav", own, 44100, bits=16)
    for count in (1, TRACKS):
        for path in folder.glob("*/0/*.wav"):
            for track in range(1, count):
                (own := path.parents[1] / str(track)).mkdir(exist_ok=True)
                (own / path.name).hardlink_to(path)
        seconds, peak, _ = measure(
            "-m", "torchsep", "evaluate", *(folder / own for own in ("true", "a", "b")), "-o"
        )
        rows.append([count, f"{seconds:.0f}", f"{peak:.1f}"])
    return table(["Tracks", "Seconds", "Peak GB"], rows)


if __name__ == "__main__":
    process.tune()  # as the commands do
    benchmarks = {own.__name__: own for own in (disk, store, planning, scoring)}
    for name in sys.argv[1:] or benchmarks:
        with tempfile.TemporaryDirectory() as scratch:
            print(benchmarks[name](Path(scratch)), "\n", flush=True)
