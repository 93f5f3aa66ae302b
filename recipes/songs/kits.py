"""Drum kits with velocity layers, and a drummer to play them."""

import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from random import Random
from xml.etree import ElementTree

import numpy as np

from recipes import DATA, soundfonts
from recipes.songs import LENGTH, RATE, SECONDS, SHARE, effects
from recipes.songs.arrangements import Stroke
from recipes.studio import compressed

#: Each articulation's stem, its General MIDI keys, its names in libraries, and its peak in dB.
#: The first name that matches decides.
SOUNDS = {
    "open": ("hi_hat", [46], r"(hat|hh).*(op|swish|free)|op.*(hat|hh)|ohh|cymbal_open", -9),
    "pedal": ("hi_hat", [44], r"(hat|hh|cymbal).*(pedal|pd)|pedal.*(hat|hh)", -15),
    "closed": ("hi_hat", [42], r"hat|hh|cymbal_closed", -10),
    "kick": ("kick", [36, 35], r"kick|^bass.?drum|^bd_|drum_bass|bass drum 1", 0),
    "stick": ("snare", [37], r"stick|rim click|^rim0", -6),
    "snare": ("snare", [38, 40], r"snare(?! roll)|^sn_", 0),
    "tom": ("toms", [41, 43, 45, 47, 48, 50], r"tom", -2),
    "ride": ("cymbals", [51, 59, 53], r"ride|paiste bell|^bell", -13),
    "crash": ("cymbals", [49, 57, 52, 55], r"crash|splash|china|cymbal", -8),
    "hand": ("percussion", [39, 54, 56, *range(60, 83)], r"clap|tamb|cow|ago|bongo|conga|shak", -8),
}
_BY_KEY = {key: name for name, (_, keys, _, _) in SOUNDS.items() for key in keys}
_ELECTRONIC = "Electr|808|VariBreaks|lmms|sonic|-25|-24"
#: The layers of one drum, from soft to loud.
Drum = list[np.ndarray]


@cache
def libraries() -> dict[str, dict[str, list[Drum]]]:
    """The drums of each articulation, by library. BJA Pacific is kept for scoring."""
    found: dict[str, dict[str, list[Drum]]] = defaultdict(lambda: defaultdict(list))

    def add(library: str, title: str, layers: list[np.ndarray]) -> None:
        names = (name for name, own in SOUNDS.items() if re.search(own[2], title.lower()))
        name, layers = title if title in SOUNDS else next(names, None), [*filter(np.any, layers)]
        if name and layers:
            found[name][library].append([_trimmed(layer) for layer in layers])

    for index in sorted(SHARE.glob("hydrogen/data/drumkits/*/drumkit.xml")):
        if "BJA" not in index.parent.name:
            for drum in ElementTree.parse(index).iterfind(".//{*}instrument"):
                files = [index.parent / f.text for f in drum.iterfind(".//{*}filename") if f.text]
                layers = [effects.read(file) for file in files if file.is_file()]
                add(index.parent.name, drum.findtext("{*}name") or "", layers)
    for library, pattern in (
        ("lmms", "lmms/samples/drums/*[1-3].ogg"),
        ("sonic", "sonic-pi/samples/*c"),
    ):
        for path in sorted(SHARE.glob(pattern)):
            add(library, path.stem, [effects.read(path)])
    for path in sorted(DATA.glob("strokes/*/*.flac")):
        known = re.search("^bass_drum|snare|^tom|hat|cymbal", path.parent.name)
        add(path.stem.split("-")[0], path.parent.name if known else "hand", [effects.read(path)])
    fonts = [(path, 0) for path in sorted(SHARE.glob("sounds/sf2/*_LV2.sf2"))]
    fonts += [(p, kit) for p in FONTS.values() for kit in (0, 8, 16, 24, 25, 32)]
    for font, kit in fonts:
        # The AVL kits follow General MIDI on these keys alone.
        keys = [36, 37, 38, 41, 42, 44, 45, 46, 49, 51, 53, 55, 57]
        channel = 0 if "LV2" in font.name else soundfonts.DRUM_CHANNEL
        clips = [(channel, kit, [(0, 2.5, key, v)]) for key in keys for v in (60, 95, 125)]
        audio = soundfonts.render(font, clips, 3, gap=1)
        for index, key in enumerate(keys):
            add(f"{font.stem}-{kit}", _BY_KEY[key], audio[3 * index : 3 * index + 3])
    return {name: dict(own) for name, own in found.items()}


FONTS = {name: path for name, path in soundfonts.ALL_FONTS.items() if path.suffix == ".sf2"}


def _trimmed(stroke: np.ndarray) -> np.ndarray:
    peak = abs(stroke).max()
    loud = np.flatnonzero(abs(stroke) > 1e-3 * peak)[-1]
    cut = stroke[max(0, np.argmax(abs(stroke) > 0.03 * peak) - 40) : loud + 1][: 4 * RATE] / peak
    return (cut * np.linspace(4, 0, len(cut)).clip(0, 1)).astype(np.float32)


def groove(rng: Random, timing: tuple[float, float] | None = None) -> list[Stroke]:
    """A beat with ghost notes, crashes and fills. `timing` is a sixteenth's seconds and a swing."""
    step, swing = timing or (15 / rng.uniform(65, 190), rng.choice([0, 0, 0, 0.33, 0.66]))
    loose, strokes = rng.uniform(0.002, 0.01), []

    def bar() -> list[tuple[int, int, int]]:
        keeper, every = rng.choice([42, 42, 42, 42, 46, 46, 51, 51, 49]), rng.choice([1, 2, 2, 4])
        every, opened = max(every, 2 * (keeper != 42)), rng.sample([2, 6, 10, 14], rng.randrange(3))
        own = [
            (i, 46 if keeper == 42 and i in opened else keeper, 105 - 22 * bool(i % 4))
            for i in range(0, 16, every)
        ]
        own += [(i, 44, 90) for i in (4, 12) if keeper == 51 and rng.random() < 0.6]
        kicks = rng.choice([[0, 8], [0, 8, 10], [0, 6, 8], [0, 4, 8, 12], [0, 10], [0, 3, 6, 10]])
        own += [(i, 36, 112) for i in {*kicks, *rng.sample(range(16), rng.randrange(3))}]
        backbeat = rng.choice([[4, 12]] * 5 + [[8], [2, 6, 10, 14], [4, 6, 12], [0, 4, 8, 12]])
        own += [(i, key, 115) for key in [rng.choice([38] * 8 + [37])] for i in backbeat]
        own += [(i, 38, 45) for i in rng.sample(range(1, 16, 2), rng.choice([0, 0, 2, 4]))]
        return own + [(i, 41, 95) for i in range(0, 16, 2)] * (rng.random() < 0.06)

    beat, crash = bar(), rng.random() < 0.4
    for number in range(int(SECONDS / step / 16) + 1):
        beat = bar() if rng.random() < 0.2 else beat
        own = beat + [(0, rng.choice([49, 57]), 115)] * crash
        if crash := rng.random() < 0.3:
            first, every = rng.choice([8, 8, 12, 12, 0]), rng.choice([1, 1, 2])
            keys = sorted(rng.choices([38, 48, 45, 41], k=4), key=[38, 48, 45, 41].index)
            own = [stroke for stroke in own if stroke[0] < first or stroke[1] == 36]
            own += [
                (i, keys[4 * (i - first) // (16 - first)], 105) for i in range(first, 16, every)
            ]
        for place, key, velocity in own:
            time = step * (16 * number + place + swing * (place % 4 == 2)) + rng.gauss(0, loose)
            strokes.append((time, 0.1, key, min(127, velocity + rng.randint(-14, 14))))
    return sorted(stroke for stroke in strokes if 0 <= stroke[0] < SECONDS)


def played(strokes: list[Stroke], rng: Random) -> dict[str, np.ndarray]:
    """Mono audio of each stem, from a kit that is put together at random."""
    stems = {own[0]: np.zeros(LENGTH, np.float32) for own in SOUNDS.values()}
    electronic, hired, kit = 1 if rng.random() < 0.2 else 0.03, {}, {}
    hats = [time for time, _, key, _ in strokes if key in SOUNDS["closed"][1] + [44, 46]]
    for time, _, key, velocity in strokes:
        if (name := _BY_KEY.get(key)) is None:
            continue
        stem, _, _, decibels = SOUNDS[name]
        if key not in kit:
            offered = libraries()[name]
            if hired.get(stem) not in offered:
                odds = [electronic if re.search(_ELECTRONIC, own) else 1 for own in offered]
                odds = [
                    w * (0.25 if re.search(r"-[1-9]", n) else 1)
                    for n, w in zip(offered, odds, strict=True)
                ]
                hired[stem] = rng.choices(list(offered), odds)[0]
            tuning, damping = rng.gauss(0, 1.8), rng.choice([0, 0, 0, 2, 6]) / RATE
            layers = [effects.sped(x, tuning) for x in rng.choice(offered[hired[stem]])]
            gain = 10 ** (rng.gauss(decibels, 2.5) / 20)
            kit[key] = [gain * x * np.exp(-damping * np.arange(len(x), dtype="f")) for x in layers]
        layers = kit[key]
        place = (velocity / 128 + rng.gauss(0, 0.1)) * len(layers)
        sound, start = layers[min(len(layers) - 1, max(0, int(place)))], round(time * RATE)
        if name == "open":  # the next stroke chokes it
            size = round((next((t for t in hats if t > time + 0.03), 99) - time) * RATE) + 900
            sound = sound[:size] * ((size - np.arange(len(sound[:size]), dtype="f")) / 900).clip(
                0, 1
            )
        stems[stem][start : start + len(sound)] += sound[: LENGTH - start] * (velocity / 127) ** 1.6
    return stems


def recorded(stems: dict[str, np.ndarray], rng: Random) -> dict[str, np.ndarray]:
    """In stereo, in one room, and each drum with its own equaliser and dynamics."""
    room, wet, wide = effects.studio(rng), 10 ** rng.uniform(-1.5, -0.1), rng.uniform(0.1, 0.8)
    found = {}
    for name, audio in stems.items():
        if audio.any():
            level = audio.std() * 10 ** (rng.gauss(0, 2.5) / 20)
            audio = compressed(audio, rng) if rng.random() < 0.25 else audio
            audio = effects.saturated(audio, rng.uniform(-16, -4)) if rng.random() < 0.2 else audio
            pan = rng.uniform(-wide, wide) * (0.15 if name in ("kick", "snare") else 1)
            audio = room.record(
                room.place(audio, 0, wet=wet * (0.4 if name == "kick" else 1), pan=pan)
            )
            found[name] = audio * (level / audio.std())
    return found


def loops() -> list[Path]:
    """Recorded and programmed beats."""
    names = "amen amen_full breakbeat compus industrial perc1 perc2 safari tabla"
    own = [SHARE / f"sonic-pi/samples/loop_{name}.flac" for name in names.split()]
    return own + sorted(SHARE.glob("lmms/samples/beats/[9bej]*"))
