"""The real music among the repositories of docs/data.md."""

import re
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np

from recipes import CLONES
from recipes.songs import RATE
from torchsep.audio import read
from torchsep.dsp.resample import resample

#: Three songs to learn from, and two to score on.
ELECTRONIC, ELECTRONIC_HELD_OUT = (
    sorted(CLONES.glob(f"everythingisremixed/src/{own}.*")) for own in ("[1-3]", "[47]")
)
BANDS = sorted(CLONES.glob("wam-studio/bank/songs/*"))
#: Only the first drummer. The second is held out.
KITS = sorted(CLONES.glob("ENST-drums-dataset/drummer_1/*_phrase_*.wav"))
RECORDS = sorted(
    [*CLONES.glob("beat-detection/train/*.wav"), *CLONES.glob("PulseBox*/all/open_*.wav")]
)

#: The first of these that is found in a track's name gives its stem.
_NAMES = {
    "vocals": "VOX|VOCALS|^SONG$",
    "drums": "KICK|K & SN|SNARE|HAT|HH|CLAP|BEAT|BREAK|DRUM|TOM|CRASH|CYMBAL|TOPS|PE?RC",
    "bass": r"(?<!\+ )BASS",
    "other": "",
}


def held_out(record: Path) -> bool:
    """One in five, by its name without any place in it, so that two cuts of one stay together."""
    return zlib.crc32(record.stem.partition("(")[0].encode()) % 5 == 0


def stems(song: Path) -> dict[str, np.ndarray]:
    """The sums of a song's tracks, in stereo. A bass that has no track is in ``bass+other``."""
    files = {path.stem.removesuffix("_mobile"): path for path in sorted(song.iterdir())[::-1]}
    tracks = defaultdict(list)
    for name, path in files.items():
        stem = next(stem for stem, words in _NAMES.items() if re.search(words, name.upper()))
        audio = read(path)
        tracks[stem].append(resample(audio.waveform, audio.sample_rate, RATE).expand(2, -1))
    if "bass" not in tracks:
        tracks["bass+other"] = tracks.pop("other")
    length = min(own.shape[1] for each in tracks.values() for own in each)
    return {name: sum(own[:, :length] for own in each).numpy() for name, each in tracks.items()}


def three_stems(song: Path) -> dict[str, np.ndarray]:
    """As ``vocals``, ``drums`` and ``other``, which has the bass."""
    own = stems(song)
    return {"vocals": own.pop("vocals"), "drums": own.pop("drums"), "other": sum(own.values())}
