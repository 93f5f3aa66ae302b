"""Single sounds for the `instruments` model, each with its class and collection.

Beside the soundfonts, it needs Debian's hydrogen-drumkits, scratch and fretsonfire-songs-*.
"""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from recipes import DATA, singers

Row = tuple[Path, str, str]

#: Strokes that a network cannot tell apart once their collection is left out.
MERGED = {
    **dict.fromkeys(["bongo", "conga", "darbuka", "bobobo_drum"], "hand_drum"),
    **dict.fromkeys(["maracas", "cabasa"], "shaker"),
}

_HYDROGEN = Path("/usr/share/hydrogen/data/drumkits")
#: Its acoustic kits, but for BJA Pacific, whose strokes are scored on.
_KITS = {
    "gimme": "Gimme A Hand 1.0",
    "forzee": "ForzeeStereo",
    "pearl": "The Black Pearl 1.0",
    "colombo": "ColomboAcousticDrumkit",
    "millo2": "Millo_MultiLayered2",
    "millo3": "Millo_MultiLayered3",
}
_FILES = {
    "bass_drum": "Kick|^bd|^bassdrum",
    "snare": "Snare-|^[jr]?snare|^sd_",
    "tom": "[Tt]om|^t[12]_|^ft_",
    "hi_hat": "Hat(Closed|Open|Semi|Foot|Pedal)|^hh|^hihat|^ho_",
    "ride_cymbal": "^Ride(-|Bow)|PaisteRide-|^ride|^rc_",
    "crash_cymbal": "^Crash18|SabianCrash-|^crash_|^cc_|__crash",
    "hand_drum": "Bongo",
    "cajon": "Cajon",
    "claves": "Clave",
    "cowbell": "Cowbell",
    "agogo": "Agogo",
    "hand_clap": "HandClap|^clap",
    "shaker": "Maraca",
    "tambourine": "Tambourine-",
}
_STEMS = {"vocals": "voice", "drums": "drum_kit", "bass": "electric_bass"}
#: Basses that may be upright, and a drum machine.
_DOUBTFUL = "blue_bossa/bass", "lullaby_of_birdland/bass", "keeps_flowing/drums"
_GUITARS = Path("/usr/share/games/fretsonfire/data/songs")
_SCRATCH = Path("/usr/share/scratch/Media/Sounds")


def originals() -> Iterator[Row]:
    """The notes, strokes and singing of the shared data, as they were recorded."""
    for folder in ("notes", "instruments"):
        for row in csv.DictReader((DATA / folder / "index.csv").read_text().splitlines()):
            yield (DATA / folder / row["file"]).resolve(), row["instrument"], row["collection"]
    for path in sorted(DATA.glob("strokes/*/*.flac")):
        label = MERGED.get(path.parent.name, path.parent.name)
        yield path.resolve(), label, path.stem.split("-")[0]
    yield from ((clip.resolve() / "vocals.ogg", "voice", "mir-1k") for clip in singers.CLIPS[::4])


def phrases() -> Iterator[Row]:
    """Real solos. The sources of an instrument are dealt into four collections, each kept whole."""
    for folder in sorted(DATA.glob("phrases/*")):
        sources = {path: path.stem.rpartition("-")[0] for path in sorted(folder.iterdir())}
        order = sorted({*sources.values()})
        for path, source in sources.items():
            yield path.resolve(), folder.name, f"phrases-{order.index(source) % 4}"


def performances() -> Iterator[Row]:
    """Singers, and the players of bands."""
    for path in sorted(DATA.glob("singing/*/*")):
        yield path.resolve(), "voice", path.parent.name
    for path in sorted(DATA.glob("multitrack/train/*/*")):
        if path.stem in _STEMS and f"{path.parent.name}/{path.stem}" not in _DOUBTFUL:
            yield path.resolve(), _STEMS[path.stem], "bands"
    for path in sorted(_GUITARS.glob("*/*/guitar.ogg")):
        yield path, "electric_guitar", path.parents[1].name


def strokes() -> Iterator[Row]:
    """From the drum machine Hydrogen."""
    for kit, folder in _KITS.items():
        for path in sorted((_HYDROGEN / folder).iterdir()):
            for label, pattern in _FILES.items():
                if path.suffix in (".wav", ".flac") and re.search(pattern, path.name):
                    yield path, label, kit


def noises() -> Iterator[Row]:
    """Animals, machines and people, from Scratch."""
    for kind in ("Animal", "Effects", "Electronic", "Human"):
        yield from ((path, "unknown", kind.lower()) for path in sorted((_SCRATCH / kind).iterdir()))
