"""Time torchsep beside its peers, on real audio and two threads.

python benchmarks/speed.py [hpss nmf ranks clips nmfd ntf bss sources auto momentum descent backward
                            networks start]

It needs fast_bss_eval, and for nmf, ranks and nmfd torchnmf, which needs a torch before 2.16.
"""

import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import cache, partial
from itertools import accumulate

import fast_bss_eval
import librosa
import sklearn.decomposition
import torch
from common import DATA, RATE, race, read, table
from threadpoolctl import threadpool_limits

import torchsep
from torchsep import config
from torchsep.audio import MeasuredRoom, mix, write
from torchsep.dsp import HPSS, STFT
from torchsep.factor import NMF, NMFD, NTF
from torchsep.metrics import bss_eval, bss_eval_sources
from torchsep.metrics.museval import museval_bss_eval
from torchsep.separation.methods import build_separator

THREADS = 2
ITERATIONS = 100
REPEATS = 3


@cache
def recording():
    """30 s of band music: ten seconds each of three songs."""
    songs = [(DATA / "band" / song).glob("*.flac") for song in ("punk", "reggae", "hendrix")]
    return torch.cat([sum(read(stem)[0, : 10 * RATE] for stem in song) for song in songs])


def spectrogram(waveform):
    """With no zeros, which the peers' Itakura-Saito solvers refuse."""
    return STFT()(waveform).abs().clamp_min(1e-7)


def row(work, runners, per=1, flops=None, repeats=REPEATS):
    """A line of the table. The ratio is to the fastest peer, in its faster memory layout."""
    if flops:
        square = torch.rand(2000, 2000)
        runners["product"] = lambda: square @ square
    times = race(runners, repeats)
    ours, share, peers = times.pop("torchsep"), "", {}
    if flops:
        peak = 2 * 2000**3 / times.pop("product")
        share = f"{flops / ours / peak:.0%} of {peak / 1e9:.0f}"
    for name, taken in times.items():
        peers[name.rstrip("ᵀ")] = min(taken, peers.get(name.rstrip("ᵀ"), taken))
    shown = ", ".join(f"{name} {1000 * taken / per:.1f}" for name, taken in peers.items())
    return work, f"{1000 * ours / per:.1f}", shown, f"{min(peers.values()) / ours:.1f}×", share


def scikit_learn(x, rank, beta, iterations=ITERATIONS, seed=0):
    settings = {
        "init": "random",
        "solver": "mu",
        "max_iter": iterations,
        "tol": 0,
        "random_state": seed,
    }
    return sklearn.decomposition.NMF(rank, beta_loss=beta, **settings).fit(x.numpy())


def with_torchnmf(kind, x, beta, *sizes):
    import torchnmf

    getattr(torchnmf.nmf, kind)(x.shape, *sizes).fit(
        x, beta=beta, tol=-float("inf"), max_iter=ITERATIONS
    )


def einsum_ntf(x, rank):
    G, W, H = (torch.rand(size, rank) for size in x.shape)

    def ratio():
        return x / (torch.einsum("cfk,tk->cft", G[:, None] * W, H) + 1e-7)

    for _ in range(ITERATIONS):
        G *= (torch.einsum("cft,tk->cfk", ratio(), H) * W).sum(1) / (W.sum(0) * H.sum(0))
        W *= (torch.einsum("cft,tk->cfk", ratio(), H) * G[:, None]).sum(0) / (G.sum(0) * H.sum(0))
        H *= torch.einsum("cft,cfk->tk", ratio(), G[:, None] * W) / (G.sum(0) * W.sum(0))
        for factor in (G, W, H):
            factor.clamp_(1e-12)  # or denormals would slow it down


def hpss():
    x = spectrogram(recording())
    yield row(
        "HPSS, lengths 31",
        {"torchsep": lambda: HPSS()(x), "librosa": lambda: librosa.decompose.hpss(x.numpy())},
    )


def nmf(cases=((16, 1), (16, 0), (16, 2))):
    x = spectrogram(recording())
    for rank, beta in cases:
        runners = {
            "torchsep": partial(NMF(rank, beta, ITERATIONS), x),
            "scikit-learn": partial(scikit_learn, x.contiguous(), rank, beta),
            "scikit-learnᵀ": partial(scikit_learn, x.T.contiguous(), rank, beta),
            "torchnmf": partial(with_torchnmf, "NMF", x.T.contiguous(), beta, rank),
        }
        name, products = {0: ("IS", 6), 1: ("KL", 4), 2: ("Euclidean", 2)}[beta]
        flops = 2 * products * x.numel() * rank * ITERATIONS
        yield row(f"{name} NMF, rank {rank}, per iteration", runners, ITERATIONS, flops)


def ranks():
    yield from nmf(((2, 1), (4, 1), (64, 1)))


def clips():
    x = spectrogram(recording().unfold(0, 3 * RATE, 18000)[:64]).contiguous()
    runners = {
        "torchsep": partial(NMF(16, 1, ITERATIONS), x),
        "scikit-learn": lambda: [scikit_learn(clip, 16, 1) for clip in x],
    }
    flops = 8 * x.numel() * 16 * ITERATIONS
    yield row("KL NMF, rank 16, 64 clips of 3 s, per iteration", runners, ITERATIONS, flops, 1)


def nmfd():
    x = spectrogram(recording())
    runners = {
        "torchsep": partial(NMFD(4, 10, iterations=ITERATIONS), x),
        "torchnmf": partial(with_torchnmf, "NMFD", x.contiguous()[None], 1, 4, 10),
    }
    yield row(
        "KL NMFD, rank 4, 10 frames, per iteration",
        runners,
        ITERATIONS,
        8 * x.numel() * 40 * ITERATIONS,
    )


def ntf():
    x = spectrogram(torch.stack([recording(), recording().flip(0)])).contiguous()
    runners = {
        "torchsep": partial(NTF(20, iterations=ITERATIONS), x),
        "einsum": partial(einsum_ntf, x, 20),
    }
    yield row(
        "KL NTF, stereo, rank 20, per iteration",
        runners,
        ITERATIONS,
        12 * x.numel() * 20 * ITERATIONS,
        1,
    )


def solos(count):
    return [
        read(min(folder.iterdir()))[:, : 12 * RATE]
        for folder in sorted((DATA / "percussion").iterdir())[:count]
    ]


def bss():
    room = MeasuredRoom(DATA / "rooms" / "studio.flac").responses(2, RATE)[:, 0]
    true = mix(solos(5), responses=room.expand(5, -1, -1))
    true += 1e-4 * torch.randn_like(true)  # so that the channels are of full rank
    found = torchsep.separate(true.sum(0), RATE, "ideal_mask", references=true).audio
    scores = {}
    runners = {
        "torchsep": lambda: scores.update(ours=bss_eval(found, true)),
        "museval": lambda: scores.update(theirs=museval_bss_eval(found, true, RATE, RATE)),
    }
    line = row("BSS Eval v4, five stereo sources of 12 s", runners, repeats=1)
    gap = max(
        (getattr(scores["ours"], n) - x).abs().max() for n, x in vars(scores["theirs"]).items()
    )
    print(f"BSS Eval differs from museval by at most {gap:.5f} dB", file=sys.stderr)
    yield line


def sources():
    true = mix(solos(3))
    found = torchsep.separate(true.sum(0), RATE, "ideal_mask", references=true).audio
    runners = {
        "torchsep": partial(bss_eval_sources, found, true),
        "fast_bss_eval": partial(fast_bss_eval.bss_eval_sources, true[:, 0], found[:, 0]),
    }
    yield row("`bss_eval_sources`, three sources of 12 s", runners, repeats=7)


def auto():
    bands = {
        "three percussionists": [solo.tile(3)[:, : 30 * RATE] for solo in solos(3)],
        "a quartet": [read(path) for path in sorted(DATA.glob("chamber/bach10_01/*.flac"))],
        "drums, bass and guitar": [
            read(DATA / "band" / "punk" / f"{n}.flac") for n in ("drums", "bass", "guitar")
        ],
    }
    for band, players in bands.items():
        for name, pan in (
            ("mono", None),
            ("stereo", torch.linspace(-0.5, 0.5, len(players)).tolist()),
        ):
            x = mix(players, pan=pan).sum(0)
            separate = partial(torchsep.separate, x, RATE, sources=len(players))
            taken, seconds = race({"torchsep": separate}, REPEATS)["torchsep"], x.shape[1] / RATE
            work = f"`auto`, {band}, {seconds:.0f} s of {name}"
            yield work, f"{1000 * taken:.0f}", "real time", f"{seconds / taken:.1f}×", ""


def networks():
    x = torch.stack([recording(), recording().roll(20)])
    for method in ("song", "kit", "vocals"):
        separator = build_separator(config.settled("separate", {"method": method}, ()))
        with torch.inference_mode():
            taken = race({"torchsep": partial(separator, x, RATE)}, REPEATS)["torchsep"]
        work = f"`method={method}`, 30 s of stereo"
        yield work, f"{1000 * taken:.0f}", "real time", f"{30 / taken:.1f}×", ""


def momentum():
    """The time to come within 1% of scikit-learn's KL cost after 200, as the median over seeds."""
    x = spectrogram(recording()).contiguous()
    errors = [scikit_learn(x, 16, 1, 200, seed).reconstruction_err_ for seed in range(5)]
    goals = [1.01 * error**2 / 2 / float(x.mean()) for error in errors]
    runners = {
        "scikit-learn": partial(scikit_learn, x, 16, 1, 200),
        "scikit-learnᵀ": partial(scikit_learn, x.T.contiguous(), 16, 1, 200),
    }
    model = partial(NMF, 16, init="coarse", extrapolate="log")
    costs = [model(seed=seed, track_cost=True)(x).cost.cummin(0).values for seed in range(5)]
    counts = sorted(int((own > goal).sum()) for own, goal in zip(costs, goals, strict=True))
    needed = counts[2]
    print(f"Iterations by seed, where 101 is never: {counts}", file=sys.stderr)
    runners["torchsep"] = partial(model(iterations=needed), x)
    yield row(f"KL NMF, rank 16, a coarse start and {needed} iterations with momentum", runners)


def descent():
    """The time to come within 1% of the cost that scikit-learn's default solver has after 50."""
    x = spectrogram(recording()).contiguous()
    for rank in (16, 64):
        peer = sklearn.decomposition.NMF(rank, max_iter=50, tol=0, random_state=0)
        goal = 1.01 * (peer.fit(x.numpy()).reconstruction_err_ / float(x.mean())) ** 2 / 2
        costs = NMF(rank, 2, 100, solver="cd", track_cost=True)(x).cost
        needed = int((costs <= goal).nonzero()[0])
        runners = {
            "torchsep": partial(NMF(rank, 2, needed, solver="cd"), x),
            "scikit-learn": partial(peer.fit, x.numpy()),
            "scikit-learnᵀ": partial(peer.fit, x.T.contiguous().numpy()),
        }
        yield row(f"Euclidean NMF, rank {rank}, {needed} iterations of `cd`", runners)


def backward():
    """Forwards and backwards, beside the two update lines in plain autograd."""
    x = spectrogram(recording()[: 10 * RATE]).contiguous().requires_grad_()

    def plain():
        W, H = 0.1 + torch.rand(len(x), 16), 0.1 + torch.rand(16, x.shape[1])
        for _ in range(30):
            H = H * (W.T @ (x / (W @ H + 1e-7))) / W.sum(0)[:, None]
            W = W * ((x / (W @ H + 1e-7)) @ H.T) / H.sum(1)
        return W @ H

    models = {"torchsep": lambda: NMF(16, 1, 30)(x).reconstruct(), "autograd": plain}
    runners = {
        n: lambda model=model: model().square().sum().backward() for n, model in models.items()
    }
    yield row("Both passes through 30 KL iterations, rank 16, 10 s", runners, repeats=5)
    ours, theirs = (peak_memory(runners[name]) for name in models)
    yield (
        "Their peak memory, in MB",
        f"{ours:.0f}",
        f"autograd {theirs:.0f}",
        f"{theirs / ours:.1f}×",
        "",
    )


def peak_memory(run):
    """In MB: the most that torch holds at once, and the most that NumPy does."""
    with torch.profiler.profile(profile_memory=True) as profile:
        tracemalloc.start()
        run()
        arrays = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    events = sorted(profile.profiler.kineto_results.events(), key=lambda event: event.start_ns())
    return (max(accumulate(e.nbytes() for e in events if e.name() == "[memory]")) + arrays) / 1e6


def start():
    def python(*words):
        return partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        write(f"{folder}/a.wav", recording()[None, :RATE], RATE)
        separate = ["-m", "torchsep", "separate", f"{folder}/a.wav", "-o", folder, "overwrite=true"]
        commands = {
            "`torchsep --help`": python("-m", "torchsep", "--help"),
            "`import torch`": python("-c", "import torch"),
            "`torchsep separate`, 1 s of audio": python(*separate),
        }
        for name, taken in race(commands).items():
            yield name, f"{1000 * taken:.0f}", "", "", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if torch.get_num_threads() != THREADS:  # a limit can hang the LU solver of fast_bss_eval
        torch.set_num_threads(THREADS)
        threadpool_limits(THREADS)
    benchmarks = {
        own.__name__: own
        for own in (
            hpss,
            nmf,
            ranks,
            clips,
            nmfd,
            ntf,
            bss,
            sources,
            auto,
            momentum,
            descent,
            backward,
            networks,
            start,
        )
    }
    print(table(["Work", "torchsep (ms)", "Peers (ms)", "Ratio", "Share of GFLOP/s"], []))
    for name in sys.argv[1:] or benchmarks:
        for line in benchmarks[name]():
            print(f"| {' | '.join(line)} |", flush=True)
