"""Labelled test material built from the recordings."""

import csv
import random
from itertools import pairwise

import numpy as np
import torch
from common import DATA, RATE, read

import torchsep
from torchsep.analysis import LogFlux
from torchsep.audio import MeasuredRoom, mix
from torchsep.dsp.resample import resample
from torchsep.labels.events import read_onsets
from torchsep.metrics.events import merge_onsets

SONGS = sorted((DATA / "band").iterdir())


def drum_onsets(song):
    lines = (song / "drums.onsets.tsv").read_text().splitlines()
    return merge_onsets([float(line.split()[0]) for line in lines], 0.03)


def band(song, parts=("drums", "bass", "guitar", "vocals")):
    """The song's stems at equal power, added up."""
    return mix([read(path) for path in song.glob("*.flac") if path.stem in parts]).sum(0)


def notes():
    """The rows of the notes' index, by instrument and collection."""
    groups = {}
    for row in csv.DictReader((DATA / "notes" / "index.csv").read_text().splitlines()):
        groups.setdefault((row["instrument"], row["collection"]), []).append(row)
    return groups


def melody(rows, rng, times, seconds):
    """Neighbouring notes that start at `times`, most of them tied to the next."""
    audio, midi = torch.zeros(1, round((seconds + 2) * RATE)), int(rng.choice(rows)["midi"])
    for start, end in zip(times, [*times[1:], seconds], strict=True):
        row = rng.choice([row for row in rows if 0 < abs(int(row["midi"]) - midi) <= 7] or rows)
        note, midi = read(DATA / "notes" / row["file"])[0], int(row["midi"])
        # A note starts where it first comes within 20 dB of its loudest.
        level = torch.nn.functional.avg_pool1d(note[None].square(), 441, 1)[0]
        note = note[int((level > 0.01 * level.max()).nonzero()[0]) :]
        note = note[: round((end - start + 0.04) * rng.choice([1, 1, 0.75]) * RATE)]
        fade = torch.arange(len(note))
        note = (
            note * (fade / (0.01 * RATE)).clamp_max(1) * (fade.flip(0) / (0.06 * RATE)).clamp_max(1)
        )
        audio[0, round(start * RATE) :][: len(note)] += note * 10 ** rng.uniform(-0.3, 0)
    return audio[:, : round(seconds * RATE)]


def onset_sets(seed=0):
    """Lists of (waveform, onset times) by the name of the set."""
    rng, groups = random.Random(seed), list(notes().values())
    studio = MeasuredRoom(DATA / "rooms" / "studio.flac").responses(1, RATE)
    melodies = []
    for index, rows in enumerate(2 * groups):
        times = np.cumsum([rng.choice([0.2, 0.3, 0.4, 0.6, 0.9]) for _ in range(24)]).tolist()
        audio = melody(rows, rng, times, times[-1] + 0.6)
        melodies.append(
            (audio if index < len(groups) else mix([audio], responses=studio)[0], times)
        )
    drums, accompanied = [], []
    for song in SONGS:
        audio, strokes = read(song / "drums.flac"), drum_onsets(song)
        drums.append((audio, strokes))
        seconds = audio.shape[1] / RATE
        # The tune falls on strokes and midway between them.
        middles = [(a + b) / 2 for a, b in pairwise(strokes) if b - a > 0.2]
        times = merge_onsets(
            [t for t in strokes + middles if rng.random() < 0.5 and t < seconds - 0.3], 0.2
        )
        tune = melody(rng.choice(groups), rng, times, seconds)
        accompanied.append((mix([audio, tune]).sum(0), merge_onsets(strokes + times, 0.03)))
    sung = np.loadtxt(DATA / "voice" / "vocadito_1.notes.csv", delimiter=",")[:, 0].tolist()
    singers = []
    for path in sorted(DATA.glob("singers/*.ogg")):
        audio = torchsep.audio.read(path)
        labels = read_onsets(path.with_suffix(".onsets.txt"), audio.seconds)
        singers.append((resample(audio.waveform, audio.sample_rate, RATE), labels))
    # Only the drums are labelled. The flux finds the other onsets, in each stem alone.
    everything = []
    for song in SONGS:
        stems = [read(path) for path in song.glob("*.flac") if path.stem != "drums"]
        found = [time for stem in stems for time in LogFlux()(stem, RATE).seconds().tolist()]
        everything.append((band(song), merge_onsets(drum_onsets(song) + found, 0.05)))
    return {
        "singers": singers,
        "drums": drums,
        "melodies": melodies,
        "voice": [(read(DATA / "voice" / "vocadito_1.flac"), sung)],
        "melodies over drums": accompanied,
        "full band, with model-labelled stems": everything,
        "full band, against the drum labels": [(band(song), drum_onsets(song)) for song in SONGS],
    }


def random_mixtures(takes, count, sizes, seed=0, seconds=10):
    """(room, sources by instrument), with levels up to 12 dB apart."""
    rng = random.Random(seed)
    rooms = {name: MeasuredRoom(DATA / "rooms" / f"{name}.flac") for name in ("studio", "hall")}
    for index in range(count):
        room, size = ("dry", "studio", "hall")[index // len(sizes) % 3], sizes[index % len(sizes)]
        shuffled = rng.sample(takes, len(takes))
        if rng.random() < 0.5:  # takes of one style share their beat
            shuffled.sort(key=lambda take, style=shuffled[0].stem[-2:]: take.stem[-2:] != style)
        chosen = {}
        for take in shuffled:
            if len(chosen) < size:
                chosen.setdefault(take.parent.name, take)
        start = rng.randrange(4 * RATE)
        solos = [read(take)[:, start : start + seconds * RATE] for take in chosen.values()]
        responses = None
        if room in rooms:  # two measured positions, taken in turn
            responses = rooms[room].responses(2, RATE)[torch.arange(size) % 2]
        sources = mix(solos, gains=[rng.uniform(-6, 6) for _ in solos], responses=responses)
        yield room, dict(zip(chosen, sources, strict=True))
