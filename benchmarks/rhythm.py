"""Beats, bars and the strokes of drum kits. Run it on one core.

OMP_NUM_THREADS=1 python benchmarks/rhythm.py [records sambas strokes]

The records are GTZAN's, under TORCHSEP_CLONES.
"""

import sys
import time
from collections import defaultdict
from statistics import fmean, median

import librosa
import numpy as np
import torch
from common import CLONES, DATA, RATE, read, table
from material import SONGS, band

import torchsep
from torchsep.analysis import BeatTracker
from torchsep.labels.events import read_beats
from torchsep.labels.strokes import Strokes, read_strokes
from torchsep.metrics.events import beat_scores, stroke_scores


def trackers():
    tracker = BeatTracker()

    def ours(x, rate):
        found = tracker(x, rate)
        return found.times.numpy(), found.positions.numpy()

    def librosas(x, rate):
        times = librosa.beat.beat_track(y=x[0].numpy(), sr=rate, units="time")[1]
        return times, np.zeros(len(times), int)

    return {"torchsep": ours, "librosa": librosas}


def records():
    paths, rows = sorted(CLONES.glob("gtzan_mini/genres/*/*[02468].wav")), []
    for name, track in trackers().items():
        scores, taken, heard = defaultdict(list), 0.0, 0.0
        track(torch.randn(1, 100_000), 22050)
        for path in paths:
            audio, start = torchsep.audio.read(path), time.perf_counter()
            found = track(audio.waveform, audio.sample_rate)
            taken, heard = taken + time.perf_counter() - start, heard + audio.seconds
            labels = next(CLONES.glob(f"beat_this*/gtzan/*/beats/*{path.stem.replace('.', '_')}.*"))
            for key, own in beat_scores(*found, *read_beats(labels, 99)).items():
                scores[key].append(own)
        rows.append(
            [name, *(f"{fmean(own):.3f}" for own in scores.values()), f"{heard / taken:.0f}"]
        )
    return table([f"{len(paths)} records", *scores, "Times real time"], rows)


def sambas():
    """BRID's players took one tempo for each style. Half or twice that counts as another."""
    tempi = defaultdict(list)
    for take in sorted(DATA.glob("percussion/*/*.flac")):
        tempi[take.stem.rpartition("-")[2]].append(torchsep.beats(read(take), RATE).tempo)
    rows = [
        [
            style,
            f"{median(own):.0f}",
            f"{sum(abs(x / median(own) - 1) < 0.06 for x in own)} of {len(own)}",
            sorted(map(round, own)),
        ]
        for style, own in tempi.items()
    ]
    return table(["Style", "Median tempo", "Takes within 6% of it", "Tempi"], rows)


def strokes():
    """Over the strokes of all songs, with no keys given."""
    rows = []
    for name, parts in {
        "Drums alone": ["drums"],
        "In the mix": ["drums", "bass", "guitar", "vocals"],
    }.items():
        found = [torchsep.transcribe(band(song, parts), RATE).drums for song in SONGS]
        true = [read_strokes(song / "drums.onsets.tsv", 99) for song in SONGS]
        rows.append(
            [
                name,
                *(
                    f"{own:.3f}"
                    for own in vars(stroke_scores(_joined(found), _joined(true))).values()
                ),
            ]
        )
    return table(["", "Precision", "Recall", "F"], rows)


def _joined(songs):
    each = ((own.onset + 100 * n, own.piece, own.velocity) for n, own in enumerate(songs) if own)
    return Strokes(*map(torch.cat, zip(*each, strict=True)))


if __name__ == "__main__":
    torch.set_grad_enabled(False)
    tables = {own.__name__: own for own in (records, sambas, strokes)}
    for part in sys.argv[1:] or tables:
        print(f"{part}\n{tables[part]()}\n", flush=True)
