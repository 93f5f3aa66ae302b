"""Time torchsep beside its peers, on real audio and two threads.

python benchmarks/speed.py [hpss nmf nmfd ...]
"""

import sys
import warnings
from functools import partial

import librosa
import sklearn.decomposition
import torch
import torchnmf
from common import DATA, RATE, race, read, table
from threadpoolctl import threadpool_limits

from torchsep.dsp import HPSS, STFT
from torchsep.factor import NMF, NMFD

THREADS = 2
ITERATIONS = 100


def recording():
    """30 s of band music: ten seconds each of three songs."""
    songs = [(DATA / "band" / song).glob("*.flac") for song in ("punk", "reggae", "hendrix")]
    return torch.cat([sum(read(stem)[0, : 10 * RATE] for stem in song) for song in songs])


def row(work, times, per=1, flops=None):
    """A line of the table. The peer is the fastest of those timed."""
    ours = times.pop("torchsep")
    peers = ", ".join(f"{name} {1000 * taken / per:.1f}" for name, taken in times.items())
    rate = f"{flops / ours / 1e9:.0f}" if flops else ""
    return work, f"{1000 * ours / per:.1f}", peers, f"{min(times.values()) / ours:.1f}×", rate


def scikit_learn(x, rank, beta):
    model = sklearn.decomposition.NMF(
        rank, init="random", solver="mu", beta_loss=beta, max_iter=ITERATIONS, tol=0, random_state=0
    )
    model.fit_transform(x)


def fit_torchnmf(model, x, beta):
    model.fit(x, beta=beta, tol=-float("inf"), max_iter=ITERATIONS)


def hpss(x):
    runners = {"torchsep": lambda: HPSS()(x), "librosa": lambda: librosa.decompose.hpss(x.numpy())}
    yield row("HPSS, lengths 31", race(runners, 3))


def nmf(x, cases=((16, 1),)):
    # The peers get whichever memory layout is natural to them, and no zeros, which IS forbids.
    x = x.clamp_min(1e-7)
    frames = x.T.contiguous()
    for rank, beta in cases:
        runners = {
            "torchsep": partial(NMF(rank, beta, ITERATIONS), x),
            "scikit-learn": partial(scikit_learn, frames.numpy(), rank, beta),
            "torchnmf": lambda rank=rank, beta=beta: fit_torchnmf(
                torchnmf.nmf.NMF(frames.shape, rank), frames, beta
            ),
        }
        name, products = {0: ("IS", 6), 1: ("KL", 4), 2: ("Euclidean", 2)}[beta]
        flops = 2 * products * x.numel() * rank * ITERATIONS
        yield row(f"{name} NMF, rank {rank}, per iteration", race(runners, 3), ITERATIONS, flops)


def nmfd(x):
    item = x.contiguous()[None]
    runners = {
        "torchsep": partial(NMFD(4, 10, iterations=ITERATIONS), x),
        "torchnmf": lambda: fit_torchnmf(torchnmf.nmf.NMFD(item.shape, 4, 10), item, 1),
    }
    flops = 8 * x.numel() * 40 * ITERATIONS
    yield row("KL NMFD, rank 4, 10 frames, per iteration", race(runners, 3), ITERATIONS, flops)


BENCHMARKS = {"hpss": hpss, "nmf": nmf, "nmfd": nmfd}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(THREADS)
    threadpool_limits(THREADS)
    magnitudes = STFT()(recording()).abs()
    rows = [line for name in sys.argv[1:] or BENCHMARKS for line in BENCHMARKS[name](magnitudes)]
    print(table(["Work", "torchsep (ms)", "Peers (ms)", "Ratio", "GFLOP/s"], rows))
