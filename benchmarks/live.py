"""The quality and the speed of streams. Run it on one core.

OMP_NUM_THREADS=1 python benchmarks/live.py SETS [rehearsals songs medians speed]
"""

import sys
import time
from pathlib import Path
from statistics import fmean
from types import SimpleNamespace

import numpy as np
import torch
from common import RATE, mean_si_sdr, table
from songs import tracks

import torchsep
from torchsep.metrics import si_sdr


def streamed(x, rate, **keys):
    live = torchsep.stream(rate, len(x), **keys)
    audio = torch.cat([live(x), live.flush()], -1)[..., live.latency :]
    return SimpleNamespace(names=live.names, audio=audio)


def rehearsals(sets):
    """The first 4 s are the rehearsal, and the rest is scored. `auto` hears all of it."""
    rows = []
    for name in ("duos", "ensembles", "duets"):
        scores = []
        for sources, rate in tracks(sets / name):
            x, count, cut = sum(sources.values()), len(sources), 4 * rate
            found = [
                torchsep.separate(x, rate, sources=count),
                streamed(x, rate, learn=x[:, :cut], sources=count),
                streamed(
                    x,
                    rate,
                    learn={key: own[:, :cut] for key, own in sources.items() if own[:, :cut].any()},
                ),
            ]
            later = {key: own[:, cut:] for key, own in sources.items()}
            ends = (SimpleNamespace(names=own.names, audio=own.audio[..., cut:]) for own in found)
            scores.append([mean_si_sdr(own, later) for own in ends])
        rows.append([name, *(f"{own:.1f}" for own in np.mean(scores, 0))])
    return table(["Set", "`auto`, offline", "From the rehearsal", "From solos"], rows)


def _by_name(sets, names, offline, **keys):
    rows = []
    for name in names:
        scores = []
        for sources, rate in tracks(sets / name):
            x = sum(sources.values())
            both = torchsep.separate(x, rate, offline), streamed(x, rate, **keys)
            each = (dict(zip(own.names, own.audio, strict=True)) for own in both)
            scores.append(
                [
                    fmean(max(-30, float(si_sdr(own[n], s))) for n, s in sources.items())
                    for own in each
                ]
            )
        rows.append([name, *(f"{own:.1f}" for own in np.mean(scores, 0))])
    return table(["Set", f"`method={offline}`, offline", "Live"], rows)


def songs(sets):
    return _by_name(sets, ("four", "multitrack"), "song")


def medians(sets):
    return _by_name(sets, ("band",), "hpss", method="hpss")


def speed(sets):
    x = sum(next(tracks(sets / "band-stereo"))[0].values()).tile(3)
    rows = []
    for name, size, keys in [
        ("A song", 512, {}),
        ("Three players, from a rehearsal", 256, {"learn": x[:, : 4 * RATE], "sources": 3}),
        ("`method=hpss`", 512, {"method": "hpss"}),
    ]:
        live, taken = torchsep.stream(RATE, 2, **keys), []
        for block in x.split(size, -1):
            start = time.perf_counter()
            live(block)
            taken.append(1000 * (time.perf_counter() - start))
        figures = (
            live.latency / RATE * 1000,
            x.shape[-1] / RATE * 1000 / sum(taken),
            1000 * size / RATE,
            np.percentile(taken, 99),
            max(taken),
        )
        rows.append([name, *(f"{own:.1f}" for own in figures)])
    return table(
        [
            "Stream",
            "Latency, ms",
            "Times real time",
            "A block lasts, ms",
            "99th percentile",
            "Slowest",
        ],
        rows,
    )


if __name__ == "__main__":
    tables = {own.__name__: own for own in (rehearsals, songs, medians, speed)}
    for part in sys.argv[2:] or tables:
        print(f"{part}\n{tables[part](Path(sys.argv[1]))}\n", flush=True)
