"""What the default loses against the best method named by hand, where the route is hard to tell.

python benchmarks/situations.py SETS

The songs are those of `four` and `multitrack`, and the two electronic ones that no network has
heard, from TORCHSEP_CLONES.
"""

import sys
from functools import partial
from pathlib import Path
from statistics import fmean

import torch
from common import DATA, RATE, mean_si_sdr, table
from songs import tracks

import torchsep
from recipes.songs import clones
from torchsep import process
from torchsep.audio import MeasuredRoom, mix, read
from torchsep.dsp.resample import resample
from torchsep.metrics import si_sdr

LENGTH = 12 * RATE


def _band(song):
    return song["drums"] + song["bass"] + song["other"]


def _at(voice, decibels, band):
    return voice * band.std() / voice.std() * 10 ** (decibels / 20)


def _only(*names):
    return lambda song: {name: song[name] for name in names}


def _solos(song):
    solo = _at(_band(song), 2, sum(song.values()))
    return {
        "vocals": torch.cat([song["vocals"], 0 * solo], 1),
        "band": torch.cat([_band(song), solo], 1),
    }


def _surround(song):
    band, voice = _band(song).expand(2, -1), song["vocals"].mean(0, True)
    return {
        "vocals": torch.cat([0 * band, voice, 0 * voice, 0 * band]),
        "band": torch.cat([band, 0 * voice, song["bass"][:1] / 3, band / 2]),
    }


def _widened(song):
    """The other instruments reach the right channel 15 ms late."""
    left, right = song["other"].expand(2, -1)
    return {name: own.expand(2, -1) for name, own in song.items()} | {
        "other": torch.stack([left, right.roll(660)])
    }


#: The sources that are made of each song's stems.
REMIXES = {
    "Solos 2 dB louder than the verses": _solos,
    "5.1, with the voice in the centre": _surround,
    "A voice over drums alone": _only("vocals", "drums"),
    "A voice with neither drums nor bass": _only("vocals", "other"),
    "A voice 10 dB above its band": lambda x: x | {"vocals": _at(x["vocals"], 10, _band(x))},
    "A voice 12 dB quieter than mixed": lambda x: x | {"vocals": x["vocals"] / 4},
    "A Haas delay": _widened,
    "The band alone": _only("bass", "other", "drums"),
}


def choirs():
    """Four singers at once in the hall, each with their own tune."""
    paths, hall = sorted(DATA.glob("singers/*.ogg")), MeasuredRoom(DATA / "rooms" / "hall.flac")
    for first in range(8):
        voices = [resample(x.waveform, x.sample_rate, RATE) for x in map(read, paths[first::4][:4])]
        responses = hall.responses(2, RATE).repeat(2, 1, 1)
        yield dict(
            zip("satb", mix([x[:, :LENGTH] for x in voices], responses=responses), strict=False)
        )


def instrumentals():
    """Of each electronic song, the three stretches in which its drums are loudest."""
    for song in map(clones.three_stems, clones.ELECTRONIC_HELD_OUT):
        cuts = {n: torch.from_numpy(song[n]).unfold(1, LENGTH, LENGTH) for n in ("other", "drums")}
        for index in cuts["drums"].norm(dim=(0, 2)).argsort()[-3:]:
            yield {name: own[:, index] for name, own in cuts.items()}


def situations(sets):
    """The sources of several recordings in each."""
    songs = [
        {name: resample(own, rate, RATE)[:, :LENGTH] for name, own in song.items()}
        for song, rate in (*tracks(sets / "four"), *tracks(sets / "multitrack"))
    ]
    made = {name: map(make, songs) for name, make in REMIXES.items()}
    return made | {"Electronic, with no voice": instrumentals(), "Four singers in a hall": choirs()}


def scored(stems, sources):
    """The voice's SI-SDR, or else the mean. A song's stems that are no source count as `other`."""
    if "vocals" in sources:
        return float(si_sdr(stems.audio, sources["vocals"]).max())
    if "other" in stems.names and "other" in sources:
        own = dict(zip(stems.names, stems.audio, strict=True))
        own["other"] = own["other"] + sum(x for name, x in own.items() if name not in sources)
        return fmean(float(si_sdr(own[name], x)) for name, x in sources.items())
    return mean_si_sdr(stems, sources)


def losses(sources):
    """With no keys, and with `sources`. Scores are capped at 20 dB, where a stem is clean."""
    separate = partial(torchsep.separate, sum(sources.values()), RATE)
    count, sung = len(sources), "vocals" in sources
    named = [separate("song"), separate("vocals") if sung else separate("pitched", count)]
    every = separate(), separate(sources=2 if sung else count), *named
    scores = [min(20, scored(own, sources)) for own in every]
    return [max(scores[2:]) - own for own in scores[:2]]


if __name__ == "__main__":
    process.tune()  # as the commands do
    rows = []
    for name, recordings in situations(Path(sys.argv[1])).items():
        each = [*zip(*map(losses, recordings), strict=True)]
        rows.append([name, len(each[0]), *(f"{fmean(x):.1f}, {max(x):.1f}" for x in each)])
        print(name, [[round(x, 1) for x in own] for own in each], file=sys.stderr)
    print(table(["Situation", "Recordings", "No keys: mean, worst", "With `sources`"], rows))
