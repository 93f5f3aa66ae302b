"""Write recordings with their beats, in folders that ``torchsep train model=beats`` takes.

    python -m recipes.beats CLONES OUT

CLONES holds the repositories of docs/data.md. One real record in seven goes to OUT/held-out.
Each clip follows from its number alone, and those already in OUT are kept.
"""

import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import soundfile
import torch
from scipy.ndimage import gaussian_filter1d

from recipes import DATA, soundfonts
from recipes.beats import LENGTH, RATE, SECONDS, modules, scores
from recipes.beats.scores import BEATS, DRUMS, Score
from recipes.beats.styles import styled
from recipes.songs import SHARE
from recipes.songs.kits import FONTS
from recipes.studio import Studio, compressed, levelled
from torchsep.labels.events import read_beats
from torchsep.separation import Multistem
from torchsep.training.excerpts import read_at

_AT_ONCE = 25
_VOICES = sorted([*DATA.glob("singing/*/*"), *DATA.glob("karaoke/train/*/vocals.ogg")])


def songs(clones: Path, rng: Random) -> Score:
    score, shift = rng.choice(scores.songs()).excerpt(rng), rng.randint(-4, 4)
    parts = [
        (
            program
            if program == DRUMS
            else program // 8 * 8 + rng.choice([program % 8] * 3 + [0, 1, 3]),
            [(t, n, key + shift * (program != DRUMS), v) for t, n, key, v in notes],
        )
        for program, notes in rng.sample(score.parts, len(score.parts))
        if rng.random() < 0.85
    ]
    return replace(score, parts=parts[:7], rubato=rng.choice([0, 0, 0.01, 0.03]))


def grooves(clones: Path, rng: Random) -> Score:
    every = scores.grooves(clones)
    (style,) = rng.choices([*every], [len(own) ** 0.5 for own in every.values()])
    score = rng.choice(every[style]).excerpt(rng)
    if rng.random() < 0.1 or not score.parts:
        return score
    band = scores.band(rng, score.metre, style, scores.kicks(score))
    return replace(score, parts=[*score.parts, *band], rubato=rng.choice([0, 0, 0.015]))


def accompaniments(clones: Path, rng: Random) -> Score:
    """No drums, often a waltz, and a tempo that breathes."""
    metre = rng.choice([3, 4])
    parts = scores.band(rng, metre, rng.choice(["jazz", "folk", "folk", "folk"]), [])
    if family := rng.choice([[], [], [0], [0], [24, 25], [40, 41, 42, 45, 48], [60, 68, 70, 71]]):
        parts = [
            (rng.choice(family), [(t, n, key + 12 * (key < 36), v) for t, n, key, v in notes])
            for _, notes in parts
        ]
    return Score(parts, rng.uniform(66, 170), metre, rng.choice([0, 0.02, 0.04, 0.06]))


def styles(clones: Path, rng: Random) -> Score:
    score = styled(rng)
    parts = [own for own in score.parts if rng.random() < 0.92]
    return replace(score, parts=parts[:8], rubato=rng.choice([0, 0, 0.015]))


def batucadas(clones: Path, rng: Random) -> Score:
    return scores.batucada(rng)


def free(clones: Path, rng: Random) -> Score:
    """Notes at random times, or one long chord, which have no beats."""
    count, parts = rng.choice([1, 3, 10, 25, 60]), []
    for program in rng.sample([DRUMS, 0, 11, 19, 24, 40, 48, 52, 73, 89, 92], rng.randint(1, 2)):
        times = [0, *(rng.uniform(0, 36) for _ in range(count))]
        length = rng.uniform(20, 100) / count
        parts.append((program, [(t, length, rng.randint(40, 80), 90) for t in times]))
    return Score(parts, 120, 0)


def _performed(score: Score, rng: Random) -> tuple[np.ndarray, list[tuple[int, int, list]]]:
    """The time of each beat, and the parts as `soundfonts.render` takes them."""
    wander = gaussian_filter1d([rng.gauss(0, 1) for _ in range(BEATS + 1)], rng.uniform(1, 5))
    tempo = score.tempo * 2 ** rng.uniform(-0.12, 0.12)
    beats = np.cumsum(60 / tempo * np.exp(score.rubato * wander / wander.std()))
    beats -= beats[rng.randrange(4)] - rng.uniform(0, 0.3)
    clips = []
    for program, notes in score.parts:
        loose, played = rng.uniform(0.002, 0.008 + score.rubato / 5), []
        for start, length, key, force in notes:
            time, end = np.interp([start, start + length], range(len(beats)), beats)
            time += rng.gauss(0, loose)
            if 0 <= time < min(end, SECONDS) and 0 <= key < 128 and start < score.beats:
                force = min(127, max(20, force + rng.randint(-8, 8)))
                played.append((time, min(end, SECONDS) - time, key, force))
        kit = soundfonts.DRUM_CHANNEL, rng.choice([0, 0, 8, 16, 24, 25, 32, 40])
        clips.append((*(kit if program == DRUMS else (0, program)), played))
    return beats[: score.beats], clips


def _voice(rng: Random) -> np.ndarray:
    """Singing or speech, which keeps no time with anything."""
    speech = rng.random() < 0.25
    files = sorted(SHARE.glob("games/fillets-ng/sound/[a-c]*/cs/*.ogg")) if speech else _VOICES
    audio = np.zeros(0, np.float32)
    while len(audio) < LENGTH:
        audio = np.r_[audio, read_at(rng.choice(files), RATE)[0].numpy()]
    return levelled(audio[:LENGTH])


def _mixed(tracks: list[np.ndarray], gains: list[float], sung: float, rng: Random) -> np.ndarray:
    room = Studio(rng, LENGTH, RATE, played=RATE)
    audio = np.full(LENGTH, 1e-6, np.float32)
    for own, gain in zip(tracks, gains, strict=True):
        audio += levelled(own.astype(np.float32), rng.gauss(gain, 4))
    if rng.random() < sung:
        audio = levelled(audio) + _voice(rng) * 10 ** rng.uniform(-0.5, 0.15)
    placed = room.place(audio, 0, wet=10 ** rng.uniform(-1.3, 0))
    audio = room.record(placed + room.hiss(rng.uniform(-60, -25)))[0]
    return compressed(audio, rng) if rng.random() < 0.5 else audio


def _save(path: Path, audio: np.ndarray, times: np.ndarray, places: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = (f"{t:.3f}" + f"\t{n}" * bool(n) + "\n" for t, n in zip(times, places, strict=True))
    path.with_name(f"{path.stem}.beats.txt").write_text("".join(lines))
    soundfile.write(
        partial := path.with_suffix(".partial"), 0.9 * audio / abs(audio).max(), RATE, format="WAV"
    )
    partial.rename(path)


def render(write: Callable[[Path, Random], Score], count: int, clones: Path, out: Path) -> None:
    for first in range(0, count, _AT_ONCE):
        paths = [out / write.__name__ / f"{n:04}.wav" for n in range(first, first + _AT_ONCE)]
        if paths[-1].exists():
            continue
        rng = Random(f"{write.__name__} {first}")
        written = [write(clones, rng) for _ in paths]
        played = [_performed(score, rng) for score in written]
        font, clips = rng.choice([*FONTS.values()]), [clip for _, own in played for clip in own]
        tracks = iter(soundfonts.render(font, clips, SECONDS, rate=RATE, gap=1))
        for path, score, (beats, own) in zip(paths, written, played, strict=True):
            gains = [2 * (program == DRUMS) for program, _ in score.parts]
            audio = _mixed(
                [next(tracks) for _ in own], gains, 0.1 if write is batucadas else 0.35, rng
            )
            if write is free and rng.random() < 0.3:
                audio = _voice(rng) if rng.random() < 0.6 else _mixed([], [], 0, rng)
            kept = np.flatnonzero((beats >= 0) & (beats < SECONDS) & bool(score.metre and own))
            _save(path, audio, beats[kept], kept % max(1, score.metre) + 1)


def tracked(out: Path) -> None:
    """Up to four clips of each module."""
    for number, source in enumerate(modules.files()):
        if not (out / "modules" / f"{number:03}-0.wav").exists():
            rng, found = Random(source.name), [*modules.clips(source)]
            for index, (audio, *labels) in [*enumerate(rng.sample(found, len(found))[:4])][::-1]:
                path = out / "modules" / f"{number:03}-{index}.wav"
                _save(path, _mixed([audio], [0], 0.3, rng), *labels)


@torch.no_grad()
def records(clones: Path, out: Path) -> None:
    """Each as it is, with its drums turned down, and with its stems at other levels."""
    song = Multistem("song", stems=["drums", "bass", "other", "vocals"])
    labels = [*clones.glob("beat-detection/train/*.beats.gt")]
    labels += [*clones.glob("PulseBox-Beat-Tracking/all/open_*.txt")]
    labels += [*clones.glob("PulseBox-Beat-Tracking/Closed_*/*.txt")]
    for label in sorted(labels):
        name = label.name.removesuffix(".beats.gt").removesuffix(".txt")
        held = zlib.crc32(name.partition("(")[0].encode()) % 7 == 0
        folder = out / ("held-out" if held else "bars" if label.suffix == ".gt" else "pulses")
        if not (path := label.with_name(f"{name}.wav")).exists() or (folder / path.name).exists():
            continue
        audio, rng = read_at(path, RATE), Random(name)
        times, places = read_beats(label, audio.shape[-1] / RATE + 10)
        # Some labels are a grid and not the playing.
        if name.startswith("challenge") and (len(times) < 8 or np.diff(times).std() < 1e-3):
            continue
        times, places = (own[times < audio.shape[-1] / RATE] for own in (times, places))
        if not held:
            stems = song(audio, RATE).audio[:, 0].numpy()
            for number, drums in enumerate((0.15, 1)):
                gains = np.array([drums, *(10 ** rng.uniform(-0.7, 0.2) for _ in range(3))])
                _save(folder / f"{name}-{number}.wav", gains @ stems, times, places)
        _save(folder / path.name, audio[0].numpy(), times, places)


if __name__ == "__main__":
    clones, out = map(Path, sys.argv[1:])
    for write, count in {
        free: 75,
        batucadas: 150,
        accompaniments: 175,
        grooves: 450,
        songs: 450,
        styles: 500,
    }.items():
        render(write, count, clones, out)
    tracked(out)
    records(clones, out)
