"""Which route the default takes, on recordings that its classifier never heard.

python benchmarks/routes.py SETS [records situations sets]

The records are in the repositories of docs/data.md, under TORCHSEP_CLONES, and in Debian's games.
"""

import sys
import zipfile
from collections import Counter
from io import BytesIO
from pathlib import Path

import soundfile
import torch
from common import CLONES, RATE, table
from situations import situations
from songs import grooves, tracks

from recipes import records as collection
from recipes.songs import SHARE, clones
from torchsep import config
from torchsep.separation.methods import build_separator
from torchsep.separation.parts import Mixture

ROUTES = "song", "pitched", "kit", "percussion"


def excerpt(file):
    """Up to 45 s from the middle, and their rate."""
    with soundfile.SoundFile(file) as audio:
        audio.seek(max(0, audio.frames // 2 - 22 * audio.samplerate))
        x = audio.read(45 * audio.samplerate, dtype="float32", always_2d=True)
        return torch.from_numpy(x.T.copy()), audio.samplerate


def records(sets):
    def gtzan(genres):
        return sorted(p for own in genres for p in CLONES.glob(f"gtzan_mini/*/{own}/*[02468].wav"))

    genres = "blues", "country", "disco", "hiphop", "metal", "pop", "reggae", "rock"
    nexuiz = zipfile.ZipFile(SHARE / "games/nexuiz/data/music.pk3")
    files = {
        "GTZAN, but for jazz and classical": gtzan(genres),
        "GTZAN's jazz": gtzan(["jazz"]),
        "GTZAN's classical": gtzan(["classical"]),
        "The instrumental music of Nexuiz": [
            BytesIO(nexuiz.read(own)) for own in nexuiz.filelist if own.file_size > 10**6
        ],
        "Wesnoth's orchestra": filter(clones.held_out, collection.orchestras()),
        "ENST's second drummer": sorted(CLONES.glob("ENST*/drummer_2/*_phrase_*.wav")),
    }
    return {name: map(excerpt, own) for name, own in files.items()}


def remixes(sets):
    return {name: ((sum(x.values()), RATE) for x in own) for name, own in situations(sets).items()}


def own_sets(sets):
    every = {folder.name: tracks(folder) for folder in sorted(sets.glob("[!r]*/"))}
    return {
        name: ((sum(x.values()), rate) for x, rate in own)
        for name, own in (every | {"BJA Pacific": grooves()}).items()
    }


def taken(groups):
    router = build_separator(config.settled("separate", {}, ()))
    rows = []
    for name, own in groups.items():
        counts = Counter(router.choose(Mixture(x[None], rate))[0] for x, rate in own)
        rows.append([name, *(counts[route] or "" for route in ROUTES)])
    return table(["Recordings", *(f"`{route}`" for route in ROUTES)], rows)


if __name__ == "__main__":
    tables = {"records": records, "situations": remixes, "sets": own_sets}
    for part in sys.argv[2:] or tables:
        print(f"{part}\n{taken(tables[part](Path(sys.argv[1])))}\n", flush=True)
