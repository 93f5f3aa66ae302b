"""Onsets and pitch on default settings, beside librosa.

python benchmarks/analysis.py [onsets pitch]
"""

import sys
import time

import librosa
import numpy as np
import torch
from common import DATA, RATE, read, table
from material import SONGS, band, notes, onset_sets

import torchsep
from torchsep.analysis import HarmonicPitch, LogFlux
from torchsep.labels.events import read_pitch
from torchsep.metrics import onset_scores, pitch_scores


def onsets():
    detectors = {
        "learned": lambda x: torchsep.onsets(x, RATE).seconds(),
        "log_flux": lambda x: LogFlux()(x, RATE).seconds(),
        "librosa": lambda x: librosa.onset.onset_detect(y=x[0].numpy(), sr=RATE, units="time"),
    }
    rows = []
    for name, clips in onset_sets().items():
        scores = [
            np.mean([onset_scores(find(x), true).f_measure for x, true in clips])
            for find in detectors.values()
        ]
        rows.append([name, len(clips), *(f"{score:.3f}" for score in scores)])
    print(table(["Material", "Clips", *detectors], rows))


def ours(x):
    found = HarmonicPitch()(x, RATE)
    return found.times, found.hertz[0]


def pyin(x):
    hertz = librosa.pyin(x[0].numpy(), fmin=65.4, fmax=2093, sr=RATE, fill_na=0)[0]
    return librosa.times_like(hertz, sr=RATE), hertz


def pitch():
    sung = [song for song in SONGS if (song / "vocals.flac").exists()]
    sets = {
        "vocals": [(read(song / "vocals.flac"), song / "vocals.f0.csv") for song in sung],
        "solo voice": [(read(DATA / "voice/vocadito_1.flac"), DATA / "voice/vocadito_1.f0.csv")],
        "vocals in the full band": [(band(song), song / "vocals.f0.csv") for song in sung],
    }
    rows = []
    for name, clips in sets.items():
        for tracker, track in {"torchsep": ours, "pYIN": pyin}.items():
            track(clips[0][0][:, :RATE])
            start = time.perf_counter()
            curves = [track(x) for x, _ in clips]
            speed = sum(x.shape[1] for x, _ in clips) / RATE / (time.perf_counter() - start)
            labels = [read_pitch(path, x.shape[1] / RATE) for x, path in clips]
            scores = [
                list(vars(pitch_scores(*a, *b)).values())
                for a, b in zip(curves, labels, strict=True)
            ]
            rows.append([name, tracker, *(f"{v:.3f}" for v in np.mean(scores, 0)), f"{speed:.1f}×"])
    header = [
        "Material",
        "Tracker",
        "Raw pitch",
        "Voicing recall",
        "False alarm",
        "Overall",
        "Real time",
    ]
    print(table(header, rows))

    right = []
    for row in (row for group in notes().values() for row in group):
        hertz = ours(read(DATA / "notes" / row["file"]))[1]
        right.append(
            abs(librosa.hz_to_midi(hertz[hertz > 0].median().item()) - int(row["midi"])) < 0.5
        )
    print(
        f"Notes whose median pitch is within 50 cents of their name: {sum(right)} of {len(right)}"
    )


if __name__ == "__main__":
    torch.set_num_threads(1)  # as pYIN uses
    for name in sys.argv[1:] or ["onsets", "pitch"]:
        {"onsets": onsets, "pitch": pitch}[name]()
