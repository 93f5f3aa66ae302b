"""Several microphones, beside pyroomacoustics.

python benchmarks/microphones.py SETS [auto rooms peers]

Scores are at the first microphone, on every second track of each set.
"""

import sys
import time
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from common import DATA, table
from scipy.signal import fftconvolve
from songs import tracks

import torchsep
from torchsep import process
from torchsep.audio import read
from torchsep.dsp import Framing
from torchsep.dsp.resample import resample
from torchsep.factor import ILRMA, FastMNMF
from torchsep.metrics.matching import match_stems

SETS = "pair", "array", "spots"


def score(stems, sources):
    names, true = [f"source_{n}" for n in range(len(stems))], torch.stack([*sources.values()])
    return fmean(own.si_sdr for own in match_stems(stems[:, :1], names, true[:, :1], [*sources]))


def auto(sets):
    rows = []
    for name in SETS:
        own, means = [*tracks(sets / name)][::2], []
        for method, keys in (
            ("auto", ["method.microphones=null"]),
            ("auto", []),
            ("ilrma", []),
            ("fastmnmf", []),
        ):
            stems = (
                torchsep.separate(sum(x.values()), rate, method, len(x), overrides=keys)
                for x, rate in own
            )
            means.append(fmean(score(y.audio, x) for y, (x, _) in zip(stems, own, strict=True)))
        rows.append([name, *(f"{mean:.1f}" for mean in means)])
    return table(["Set", "`auto`, by its route alone", "`auto`", "`ilrma`", "`fastmnmf`"], rows)


def placed(sources, rate, room):
    """At 16 kHz. The room's two channels, swapped and delayed, stand for several places."""
    audio, found = read(DATA / "rooms" / f"{room}.flac"), {}
    responses = resample(audio.waveform, audio.sample_rate, 16000)
    for index, (name, x) in enumerate(sources.items()):
        x, own = resample(x[:1], rate, 16000), responses.roll(index, 0)
        own[index % 2] = own[index % 2].roll(2 + 5 * (index // 2))
        found[name] = torch.from_numpy(fftconvolve(x, own, axes=1)[:, : x.shape[1]])
    return found


def gain(sources, rate, **keys):
    """Of the microphones, over the route alone."""
    with_them, alone = (
        torchsep.separate(sum(sources.values()), rate, sources=len(sources), overrides=own, **keys)
        for own in ([], ["method.microphones=null"])
    )
    return score(with_them.audio, sources) - score(alone.audio, sources)


def rooms(sets):
    """Every third track in the two measured rooms, and all the panned mixes."""
    rows = []
    for name in ("duos", "duets", "chamber"):
        own = [*zip(sorted((sets / name).iterdir()), tracks(sets / name), strict=True)][::3]
        means = [
            fmean(
                gain(
                    placed(*x, room), 16000, score=path / "score.mid" if name == "chamber" else None
                )
                for path, x in own
            )
            for room in ("studio", "hall")
        ]
        rows.append([name, *(f"{mean:+.1f}" for mean in means), ""])
    for name in ("band-stereo", "multitrack"):
        rows.append([name, "", "", f"{fmean(gain(*x) for x in tracks(sets / name)):+.1f}"])
    return table(["Gain in dB", "Studio", "Hall", "As mixed"], rows)


def peers(sets):
    """The first track of each set, with the same STFT, rank 8, 100 iterations and complex64."""
    from pyroomacoustics import bss

    rows = []
    for name in SETS:
        sources, rate = next(tracks(sets / name))
        x = Framing(seconds=0.192)(rate)(sum(sources.values()))
        theirs = np.ascontiguousarray(x.permute(2, 1, 0).numpy())
        same = {"n_iter": 100, "n_components": 8}
        for model, peer, more in (
            (ILRMA(), bss.ilrma, {"proj_back": False}),
            (FastMNMF(len(sources)), bss.fastmnmf2, {"n_src": len(sources)}),
        ):
            model(x[..., :9]).images()
            start = time.perf_counter()
            model(x).images()
            middle = time.perf_counter()
            peer(theirs, **same, **more)
            ours, other = middle - start, time.perf_counter() - middle
            rows.append(
                [name, type(model).__name__, f"{ours:.2f}", f"{other:.1f}", f"{other / ours:.1f}×"]
            )
    return table(["Set", "Method", "torchsep (s)", "pyroomacoustics (s)", "Ratio"], rows)


if __name__ == "__main__":
    process.tune()  # as the commands do
    tables = {own.__name__: own for own in (auto, rooms, peers)}
    for part in sys.argv[2:] or tables:
        print(tables[part](Path(sys.argv[1])), flush=True)
