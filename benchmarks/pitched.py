"""Notes, several pitches and the melody on default settings, beside Basic Pitch.

python benchmarks/pitched.py SETS [notes voices melody sung speed]

The peer is left out unless it is installed:
pip install --no-deps basic-pitch; pip install onnxruntime pretty_midi resampy
"""

import io
import sys
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import mir_eval
import numpy as np
import torch
from common import race, table

import torchsep
from torchsep import process
from torchsep.analysis import LearnedOnsets, Melody, NotePitch, Transcriber
from torchsep.labels.events import read_pitch
from torchsep.labels.notes import Notes, read_notes
from torchsep.metrics import note_scores, pitch_scores
from torchsep.separation import Vocals


def transcribers():
    """Each reads a file, with its model already loaded, as in a batch."""
    transcriber = Transcriber()

    def ours(path):
        audio = torchsep.audio.read(path)
        return transcriber(audio.waveform, audio.sample_rate)

    found = {"torchsep": ours}
    if find_spec("basic_pitch"):
        from basic_pitch import FilenameSuffix, build_icassp_2022_model_path, inference

        model = inference.Model(build_icassp_2022_model_path(FilenameSuffix.onnx))

        def basic_pitch(path):
            with redirect_stdout(io.StringIO()):
                events = inference.predict(path, model)[2]
            return Notes(*torch.tensor([event[:4] for event in events], dtype=torch.float64).T)

        found["Basic Pitch"] = basic_pitch
    return found


def chamber(sets):
    for track in sorted((sets / "chamber").iterdir()):
        audio = torchsep.audio.read(track / "mixture.wav")
        yield track / "mixture.wav", audio, read_notes(track / "notes.csv", audio.seconds)


def notes(sets):
    rows = []
    for name, transcribe in transcribers().items():
        scores = {p.parent.name: note_scores(transcribe(p), true) for p, _, true in chamber(sets)}
        figures = {piece: list(vars(own).values()) for piece, own in scores.items()}
        figures["mean"] = np.mean(list(figures.values()), 0)
        rows += [[name, piece, *(f"{v:.3f}" for v in own)] for piece, own in figures.items()]
    print(table(["", "Piece", "Precision", "Recall", "Note F", "With offsets", "Frame F"], rows))


def voices(sets):
    rows = []
    for tracker in ("auto", "harmonic"):
        scores = []
        for _, audio, true in chamber(sets):
            found = torchsep.pitch(audio.waveform, audio.sample_rate, tracker=tracker, voices=4)
            times, hertz = found.times.numpy(), found.hertz.T.numpy()
            played = [
                true.hertz[(true.onset <= t) & (t < true.offset)].unique().numpy() for t in times
            ]
            p, r = mir_eval.multipitch.metrics(times, played, times, [f[f > 0] for f in hertz])[:2]
            scores.append(2 * p * r / (p + r))
        rows.append([tracker, f"{np.mean(scores):.3f}"])
    print(table(["Tracker, with voices=4", "Frame F"], rows))


def melody(sets):
    def own(audio):
        found = torchsep.pitch(audio.waveform, audio.sample_rate, tracker="melody")
        return found.times, found.hertz[0]

    rows = []
    for name in ("karaoke", "songs"):
        scores, errors = [], []
        for track in sorted((sets / name).iterdir()):
            audio = torchsep.audio.read(track / "mixture.wav")
            (times, hertz), (at, true) = (
                own(audio),
                read_pitch(track / "vocals.f0.csv", audio.seconds),
            )
            scores.append(list(vars(pitch_scores(times, hertz, at, true)).values()))
            with np.errstate(all="ignore"):
                cents = abs(1200 * np.log2(np.interp(at, times, hertz) / true))
            errors += cents[cents < 50].tolist()
        rows.append([name, *(f"{v:.3f}" for v in np.mean(scores, 0)), f"{np.median(errors):.1f}"])
    print(
        table(
            ["Set", "Raw pitch", "Voicing recall", "False alarm", "Overall", "Median cents"], rows
        )
    )


def sung(sets):
    """The notes of a song's vocals track, as a curve. They cannot follow a glide."""
    rows = []
    for name in ("karaoke", "songs"):
        scores = []
        for track in sorted((sets / name).iterdir()):
            audio = torchsep.audio.read(track / "mixture.wav")
            times, true = read_pitch(track / "vocals.f0.csv", audio.seconds)
            found = torchsep.transcribe(audio.waveform, audio.sample_rate, route="song")
            voice, hertz = found.by_player()["vocals"], np.zeros(len(times))
            for onset, offset, own in zip(voice.onset, voice.offset, voice.hertz, strict=True):
                hertz[(float(onset) <= times) & (times < float(offset))] = own * 2 ** (
                    found.tuning / 12
                )
            scores.append(list(vars(pitch_scores(times, hertz, times, true)).values()))
        rows.append([name, *(f"{v:.3f}" for v in np.mean(scores, 0))])
    print(table(["Set", "Raw pitch", "Voicing recall", "False alarm", "Overall"], rows))


def speed(sets):
    path, audio, _ = next(chamber(sets))
    x, rate = audio.waveform, audio.sample_rate
    runners = {name: lambda run=run: run(path) for name, run in transcribers().items()}
    runners |= {
        "pitch tracker=melody tracker.separator=null": partial(Melody(), x, rate),
        "pitch voices=4": partial(NotePitch(), x, rate),
        "onsets": partial(LearnedOnsets(), x, rate),
        "separate method=vocals": partial(Vocals(), x, rate),
        "the same in stereo": partial(Vocals(), torch.cat([x, x.flip(1)]), rate),
    }
    rows = [[name, f"{audio.seconds / taken:.0f}×"] for name, taken in race(runners).items()]
    print(table([f"{audio.seconds:.0f} s at {rate} Hz", "Real time"], rows))


if __name__ == "__main__":
    process.tune()  # as the commands do
    parts = {"notes": notes, "voices": voices, "melody": melody, "sung": sung, "speed": speed}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
