"""The sets of mixtures that the benchmarks score on; see docs/data.md."""

import csv
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly

RATE, SECONDS = 44100, 12
_KIT = {"kick": {"KD"}, "snare": {"SD"}, "cymbal": {"HH", "CY"}}
_LEFT_DB = {"guitar": -17.3, "bass": 0.0, "cymbal": -5.23, "kick": 0.0, "snare": 3.02}
_ROOM, _CENTRE = (7.0, 6.0, 3.0), np.array([3.4, 2.8, 1.4])
#: The players, the seconds of reverberation, and the microphones for the players' places.
_ARRAYS: dict[str, tuple[int, float, Callable[[np.ndarray], np.ndarray]]] = {
    "pair": (2, 0.25, lambda _: _CENTRE + np.outer([-0.1, 0.1], [1, 0, 0])),
    "array": (3, 0.3, lambda _: _CENTRE + np.outer(np.arange(4) * 0.08 - 0.12, [1, 0, 0])),
    "spots": (4, 0.5, lambda places: places + 0.4 * (_CENTRE - places)),
}


@dataclass(frozen=True)
class Track:
    """Its `sources` get equal power, unless they keep their `levels`."""

    folder: str
    sources: dict[str, np.ndarray]
    rate: int = RATE
    levels: bool = False
    labels: tuple[Path, ...] = ()

    def write(self, out: Path) -> None:
        (folder := out / self.folder).mkdir(parents=True, exist_ok=True)
        length = min(map(len, self.sources.values()))
        sounds = {
            n: x[:length] / (self.levels or np.sqrt(np.mean(x**2))) for n, x in self.sources.items()
        }
        sounds["mixture"] = sum(sounds.values())
        gain = 0.9 / max(abs(own).max() for own in sounds.values())
        for path in self.labels:
            shutil.copyfile(path, folder / path.name)
        for name, own in sounds.items():
            soundfile.write(folder / f"{name}.wav", gain * own, self.rate, "FLOAT")


def _stems(folder: Path, suffix: str = "flac") -> dict[str, np.ndarray]:
    return {own.stem: soundfile.read(own)[0] for own in sorted(folder.glob(f"*.{suffix}"))}


def _fitted(audio: np.ndarray) -> np.ndarray:
    return np.pad(audio, (0, max(0, SECONDS * RATE - len(audio))))[: SECONDS * RATE]


def percussion(data: Path) -> Iterator[Track]:
    hall = soundfile.read(data / "rooms/hall.flac")[0]
    for row in csv.DictReader((data / "mixtures.csv").read_text().splitlines()):
        takes = [next(data.glob(f"percussion/*/{own}-*.flac")) for own in row["takes"].split()]
        dry = {own.parent.name: _fitted(soundfile.read(own)[0]) for own in takes}
        yield Track(f"{row['set']}/{'_'.join(dry)}", dry)
        if row["set"] == "duos":
            wet = {
                n: _fitted(fftconvolve(x, own))
                for (n, x), own in zip(dry.items(), hall.T, strict=True)
            }
            yield Track(f"duos-hall/{'_'.join(dry)}", wet)


def chamber(data: Path) -> Iterator[Track]:
    for index, piece in enumerate(sorted(data.glob("chamber/*"))):
        parts, labels = _stems(piece), (piece / "score.mid", piece / "notes.csv")
        yield Track(f"chamber/{piece.name}", parts, levels=True, labels=labels)
        pairs = [*combinations([n for n in parts if n not in ("kick", "snare", "ride")], 2)]
        for pair in {pairs[(2 * index + step) % len(pairs)] for step in range(2)}:
            yield Track(
                f"duets/{'_'.join((piece.name, *pair))}", {n: _fitted(parts[n]) for n in pair}
            )


def band(data: Path) -> Iterator[Track]:
    for song in sorted(data.glob("band/*")):
        whole = _stems(song)
        own = {name: _fitted(audio) for name, audio in whole.items()}
        yield Track(
            f"band/{song.name}",
            {"percussive": own["drums"], "harmonic": own["bass"] + own["guitar"]},
        )
        if (labels := song / "vocals.f0.csv").exists():
            yield Track(
                f"four/{song.name}",
                {n.replace("guitar", "other"): x for n, x in own.items()},
                levels=True,
            )
            length = min(map(len, whole.values()))
            rest = sum(whole[name][:length] for name in ("drums", "bass", "guitar"))
            sources = {"vocals": whole["vocals"], "accompaniment": rest}
            yield Track(f"songs/{song.name}", sources, levels=True, labels=(labels,))


def kit(data: Path) -> Iterator[Track]:
    for song in sorted(data.glob("band/*")):
        strokes = [line.split() for line in (song / "drums.onsets.tsv").read_text().splitlines()]
        pieces, stems = {}, _stems(song)
        for name, sound in _stems(data / "kit").items():
            times, hits = (
                [float(t) for t, own in strokes if own in _KIT[name]],
                _fitted(np.zeros(0)),
            )
            hits[[int(own * RATE) for own in times if own < SECONDS]] = 1
            pieces |= {name: _fitted(fftconvolve(hits, sound))} if hits.any() else {}
        if len(pieces) == len(_KIT):
            yield Track(f"kit-pieces/{song.name}", pieces)
            five = pieces | {name: _fitted(stems[name]) for name in ("guitar", "bass")}
            yield Track(
                f"band-stereo/{song.name}",
                {n: np.outer(x, [10 ** (_LEFT_DB[n] / 20), 1]) for n, x in five.items()},
            )


def karaoke(data: Path) -> Iterator[Track]:
    for clip in sorted(data.glob("karaoke/test/*")):
        yield Track(f"karaoke/{clip.name}", _stems(clip), 16000, labels=(clip / "vocals.f0.csv",))


def produced(data: Path) -> Iterator[Track]:
    for name, pattern in (("multitrack", "multitrack/test/*"), ("produced", "produced/*")):
        for song in sorted(data.glob(pattern)):
            yield Track(f"{name}/{song.name}", _stems(song, "opus"), 48000, levels=True)


def arrays(data: Path) -> Iterator[Track]:
    """Each source's file is its image at every microphone."""
    import pyroomacoustics as acoustics

    groups = {}
    for folder in sorted([*data.glob("band/*"), *data.glob("chamber/*")]):
        parts = {n: resample_poly(x[RATE : 11 * RATE], 160, 441) for n, x in _stems(folder).items()}
        groups[folder.name] = [
            (n, x) for n, x in parts.items() if len(x) == 160_000 and x.std() > 0.003
        ]
    for name, (count, seconds, microphones) in _ARRAYS.items():
        absorption, order = acoustics.inverse_sabine(seconds, _ROOM)
        for index, track in enumerate(own for own in groups if len(groups[own]) >= count):
            angles = np.linspace(0.5, 2.6, count) + np.random.default_rng(index).uniform(
                -0.15, 0.15, count
            )
            places = _CENTRE + 1.5 * np.c_[np.cos(angles), np.sin(angles), np.zeros(count)]
            room = acoustics.ShoeBox(
                _ROOM, 16000, materials=acoustics.Material(absorption), max_order=min(order, 30)
            )
            room.add_microphone_array(microphones(places).T)
            for place in places:
                room.add_source(place)
            room.compute_rir()
            images = {
                part: np.stack([fftconvolve(x, own[source])[: len(x)] for own in room.rir], 1)
                for source, (part, x) in enumerate(groups[track][-count:])
            }
            yield Track(f"{name}/{track}", images, 16000)


#: What makes tracks, and the folders of the data that it needs whole.
MAKERS: dict[Callable[[Path], Iterator[Track]], set[str]] = {
    percussion: {"percussion", "rooms"},
    chamber: {"chamber"},
    band: {"band"},
    kit: {"band", "kit"},
    karaoke: {"karaoke"},
    produced: {"multitrack", "produced"},
    arrays: {"band", "chamber"},
}
