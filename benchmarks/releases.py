"""Time and score `auto` in this checkout and in others, side by side.

python benchmarks/releases.py SETS OTHER_CHECKOUT...

Each checkout has a process of its own, and they take turns on every track.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean, median

from common import RATE, ROOT, mean_si_sdr, read, table

import torchsep

SETS = "four", "duos", "duets", "chamber"
REPEATS = 3


def serve():
    """For each folder that is read, print its seconds, those of separating it, and the score."""
    for line in sys.stdin:
        paths = sorted(Path(line.strip()).glob("*.wav"))
        sources = {path.stem: read(path) for path in paths if path.stem != "mixture"}
        mixture, start = sum(sources.values()), time.perf_counter()
        stems = torchsep.separate(mixture, RATE, sources=len(sources))
        taken = time.perf_counter() - start
        print(mixture.shape[-1] / RATE, taken, mean_si_sdr(stems, sources), flush=True)


def ask(server, track):
    time.sleep(0.1)  # lets the other's threads stop spinning
    print(track, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def main(sets, checkouts):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([sys.executable, __file__], env=os.environ | {"PYTHONPATH": own}, **pipes)
        for own in checkouts
    ]
    rows = []
    for name in SETS:
        found = [[] for _ in servers]
        for track in sorted((sets / name).iterdir()):
            turns = [[ask(server, track) for server in servers] for _ in range(REPEATS)]
            for own, runs in zip(found, zip(*turns, strict=True), strict=True):
                own.append([*map(median, zip(*runs, strict=True))])
        rows.append([name])
        for seconds, taken, scores in (zip(*own, strict=True) for own in found):
            rows[-1].append(f"{sum(seconds) / sum(taken):.1f}× real time, {fmean(scores):.2f} dB")
    for server in servers:
        server.communicate()
    print(table(["Set", *checkouts], rows))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [str(ROOT), *sys.argv[2:]]) if sys.argv[1:] else serve()
