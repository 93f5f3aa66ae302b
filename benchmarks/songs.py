"""Songs and drum kits.

python benchmarks/songs.py SETS [stems vocals electronic kits leads]

`kits` also plays grooves on Hydrogen's BJA Pacific kit, from Debian's hydrogen-drumkits.
"""

import sys
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import fmean
from xml.etree import ElementTree

import numpy as np
import torch
from common import DATA, RATE, mean_si_sdr, table

import torchsep
from recipes.songs import LENGTH, SHARE, clones, effects, kits
from torchsep import process
from torchsep.audio import read
from torchsep.dsp.resample import resample
from torchsep.metrics import si_sdr

_BJA = SHARE / "hydrogen/data/drumkits/BJA_Pacific"
_PIECES = {
    "kick": {36: "BassDrum"},
    "snare": {37: "Snare Dry", 38: "Snare"},
    "toms": {41: "Floor Tom", 45: "Tom", 48: "Tom"},
    "hi_hat": {42: "Hi Hat Closed", 44: "Hi Hat Closed", 46: "Hi Hat Opened"},
    "cymbals": {49: "Crash Left", 51: "Ride", 57: "Crash Right"},
}


def tracks(folder):
    """The sources of each track by name, and their rate."""
    for track in sorted(folder.iterdir()):
        audio = {p.stem: read(p) for p in sorted(track.glob("*.wav")) if p.stem != "mixture"}
        yield (
            {name: own.waveform for name, own in audio.items()},
            next(iter(audio.values())).sample_rate,
        )


def grooves(count=8):
    """Beats with open hi-hats, cymbals and fills. The pieces that play have equal power."""
    drums = ElementTree.parse(_BJA / "drumkit.xml").iterfind(".//{*}instrument")
    layers = {
        drum.findtext("{*}name"): [
            effects.read(_BJA / f.text) for f in drum.iterfind(".//{*}filename") if f.text
        ]
        for drum in drums
    }
    for seed in range(count):
        pieces = defaultdict(lambda: np.zeros(LENGTH, np.float32))
        for time, _, key, velocity in kits.groove(Random(f"BJA {seed}")):
            name, own = next((n, layers[own[key]]) for n, own in _PIECES.items() if key in own)
            sound, start = own[velocity * len(own) // 128], round(time * RATE)
            pieces[name][start : start + len(sound)] += sound[: LENGTH - start]
        yield {name: torch.from_numpy(x / x.std() / 50)[None] for name, x in pieces.items()}, RATE


def named(sets, method):
    """The mean SI-SDR of each source, against the stem of its name, and the mean of tracks."""
    scores, means = defaultdict(list), []
    for sources, rate in sets:
        found = torchsep.separate(sum(sources.values()), rate, method)
        stems = dict(zip(found.names, found.audio, strict=True))
        if "cymbal" in sources:
            stems["cymbal"] = stems["hi_hat"] + stems["cymbals"]
        own = {n: max(-30, float(si_sdr(stems[n], x))) for n, x in sources.items() if n in stems}
        means.append(fmean(own.values()))
        for name, score in own.items():
            scores[name].append(score)
    return {name: fmean(own) for name, own in scores.items()} | {"mean": fmean(means)}


def blind(sets):
    return fmean(
        mean_si_sdr(torchsep.separate(sum(own.values()), rate, sources=len(own)), own)
        for own, rate in sets
    )


def _compared(sets, method, columns):
    rows = []
    for name, own in sets.items():
        scores = named(own, method)
        figures = [*(scores.get(column) for column in (*columns, "mean")), blind(own)]
        rows.append([name, *("" if x is None else f"{x:.1f}" for x in figures)])
    return table(["Set", *columns, "Mean", "`auto`"], rows)


def stems(sets):
    both = {name: [*tracks(sets / name)] for name in ("four", "multitrack")}
    return _compared(both, "song", ["vocals", "drums", "bass", "other"])


def kit_pieces(sets):
    both = {"kit-pieces": [*tracks(sets / "kit-pieces")], "BJA Pacific": [*grooves()]}
    return _compared(both, "kit", [*_PIECES, "cymbal"])


def vocals(sets):
    rows = []
    for name in ("four", "multitrack", "produced", "songs", "karaoke"):
        own = [*tracks(sets / name)]
        scores = [named(own, method)["vocals"] for method in ("vocals", "song")]
        rows.append([name, *(f"{score:.1f}" for score in scores)])
    return table(["Set", "`method=vocals`", "`method=song`"], rows)


def electronic(sets):
    """The voice of the two songs that no network has heard.

    It is scored whole, and as the mean over the stretches of 12 s of which it holds 1% or more.
    """
    rows = []
    for folder in clones.ELECTRONIC_HELD_OUT:
        song = {name: torch.from_numpy(own) for name, own in clones.three_stems(folder).items()}
        x, truth, scores = sum(song.values()), song["vocals"], []
        for method in ("vocals", "song"):
            voice = torchsep.separate(x, RATE, method).audio[0]
            cuts = zip(*(own.split(LENGTH, 1) for own in (voice, truth, x)), strict=True)
            sung = [max(-30, float(si_sdr(a, b))) for a, b, c in cuts if b.norm() > c.norm() / 10]
            scores.append(f"{float(si_sdr(voice, truth)):.1f}, {fmean(sung):.1f}")
        rows.append([folder.name, *scores])
    return table(["Whole, and by stretch", "`method=vocals`", "`method=song`"], rows)


def leads(sets):
    """Bach10's and TRIOS's players over the bands of `four`, as loud as the band.

    They have no flute, so that is the notes of `clips`, end to end.
    """
    bands = [own["drums"] + own["bass"] + own["other"] for own, _ in tracks(sets / "four")]
    names, flute = (
        ("violin", "saxophone", "trumpet", "clarinet"),
        sorted(DATA.glob("clips/flute/*")),
    )
    solos = {n: [[path] for path in sorted(DATA.glob(f"chamber/*/{n}.flac"))] for n in names}
    rows = []
    for name, takes in (solos | {"flute": [flute[first::3] for first in range(3)]}).items():
        levels = defaultdict(list)
        for paths, band in zip(takes * 3, bands[:3], strict=False):
            played = [resample(own.waveform, own.sample_rate, RATE) for own in map(read, paths)]
            lead = torch.cat(played, 1)[:, : band.shape[1]]
            x = band + lead * band.std() / lead.std()
            for method in ("vocals", "song"):
                voice = torchsep.separate(x, RATE, method).audio[0]
                levels[method].append(float(20 * (x.norm() / voice.norm()).log10()))
        rows.append([name, *(f"{fmean(own):.1f}" for own in levels.values())])
    return table(
        ["dB that `vocals` lies below the mixture", "`method=vocals`", "`method=song`"], rows
    )


if __name__ == "__main__":
    process.tune()  # as the commands do
    tables = {
        "stems": stems,
        "vocals": vocals,
        "electronic": electronic,
        "kits": kit_pieces,
        "leads": leads,
    }
    for part in sys.argv[2:] or tables:
        print(f"{part}\n{tables[part](Path(sys.argv[1]))}\n", flush=True)
