"""Render labelled music, in the forms that ``torchsep train`` takes from anyone.

    python -m recipes.music notes|onsets|songs|players|stems OUT COUNT [--validation]

Each clip follows from its number alone, and those already in OUT are kept, so an interrupted run
resumes. Validation clips are played by collections that the others leave out. It needs the
packages that ``recipes.soundfonts`` names.
"""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import soundfile

from recipes import samples, singers
from recipes.ensembles import Stage
from recipes.players import STEP, Take
from recipes.samples import RATE, Bank
from recipes.studio import Studio, compressed, through_codec

_VALIDATION = {"timgm", "flcellogrl", "ixox", "kyster", "tarane468"}
_ENSEMBLES = {
    Stage.close_harmony: 27,
    Stage.duet: 14,
    Stage.sonata: 20,
    Stage.accompanied: 10,
    Stage.counterpoint: 9,
}


def notes(bank: Bank, rng: Random, path: Path) -> None:
    """``<clip>.flac`` and ``<clip>.notes.csv``."""
    stage = Stage(bank, rng, 10, rng.choice([0, 0, rng.uniform(-0.4, 0.4)]))
    odds = {
        Stage.close_harmony: 33,
        Stage.sonata: 20,
        Stage.keyboard: 12,
        Stage.counterpoint: 9,
        Stage.band: 13,
    }
    takes = stage.any_of(
        odds | {Stage.solo: 5, Stage.singer: 2, Stage.recorded_singer: 4, Stage.drums: 2}
    )
    _write_notes(path.with_suffix(".notes.csv"), stage, _named(takes))
    _save(path.with_suffix(".flac"), mixed(stage, takes, 16000), 16000)


def players(bank: Bank, rng: Random, path: Path) -> None:
    """As `notes`, by ensembles, some of them in stereo. In some the players come and go."""
    stage = Stage(bank, rng, 12, rng.choice([0, 0, rng.uniform(-0.4, 0.4)]))
    alone = {Stage.keyboard: 5, Stage.solo: 6, Stage.recorded_singer: 2}
    takes = stage.any_of(_ENSEMBLES | alone | {_rock: 14, _singers: 3})
    takes = _named(stage.in_turns(takes) if rng.random() < 0.4 else takes)
    studio, placed = _seated(stage, takes.values(), 1 + (rng.random() < 0.25))
    audio = studio.record(sum(placed) + studio.hiss(rng.uniform(-65, -25)))
    _write_notes(path.with_suffix(".notes.csv"), stage, takes)
    _save(path.with_suffix(".flac"), audio * 0.9 / abs(audio).max(), 16000)


def stems(bank: Bank, rng: Random, path: Path) -> None:
    """A folder with the ``mixture``, its notes, and each player and the noise as heard in it."""
    stage = Stage(bank, rng, 8, rng.choice([0, 0, rng.uniform(-0.4, 0.4)]))
    takes = stage.any_of(_ENSEMBLES | {_rock: 45, Stage.keyboard: 3, Stage.solo: 3})
    if not any(take.hits for take in takes) and rng.random() < 0.08:
        takes += stage.drums()
    takes = _named(
        [replace(t, audio=compressed(t.audio, rng)) if rng.random() < 0.25 else t for t in takes]
    )
    studio, placed = _seated(stage, takes.values(), 1)
    noise = studio.hiss(rng.uniform(-65, -28))
    if rng.random() < 0.08:
        noise += studio.hiss(rng.uniform(-20, 3)) * studio.colour(3)
    each = [studio.record(own) for own in (*placed, noise)]
    audio = dict(zip([*takes, "noise"], each, strict=True)) | {"mixture": sum(each)}
    path.mkdir(exist_ok=True)
    _write_notes(path / "mixture.notes.csv", stage, takes)
    gain = 0.9 / max(abs(own).max() for own in audio.values())
    for name, own in audio.items():
        _save(path / f"{name}.flac", gain * own, 16000)


def onsets(bank: Bank, rng: Random, path: Path) -> None:
    """``<clip>.flac`` and ``<clip>.onsets.txt``. ``notes/`` is kept for scoring."""
    bank = replace(bank, players=[player for player in bank.players if player.folder != "notes"])
    stage = Stage(bank, rng, 10, rng.uniform(-0.5, 0.5))
    stage.looseness /= 2
    odds = {
        Stage.solo: 22,
        Stage.singer: 20,
        Stage.recorded_singer: 10,
        Stage.drums: 13,
        Stage.band: 15,
    }
    takes = stage.any_of(
        odds | {Stage.keyboard: 7, Stage.sonata: 5, Stage.close_harmony: 4, Stage.counterpoint: 4}
    )
    times = [time for take in takes for time in (*take.hits, *(n.start for n in take.notes))]
    _lines(
        path.with_suffix(".onsets.txt"),
        [f"{t:.3f}" for t in sorted(times) if 0 <= t < stage.seconds],
    )
    _save(path.with_suffix(".flac"), mixed(stage, takes, RATE), RATE)


def songs(bank: Bank, rng: Random, path: Path) -> None:
    """A folder with stereo ``vocals``, their pitch, and an unrelated ``accompaniment``."""
    bank = replace(
        bank, players=[player for player in bank.players if player.instrument != "voice"]
    )
    stage = Stage(bank, rng, 8, rng.uniform(-0.5, 0.5))
    studio, wide = Studio(rng, stage.length, 16000, 2), rng.uniform(0.2, 1)
    takes = stage.band(sung=0, driven=0.6) if rng.random() < 0.85 else stage.sonata()
    band = studio.hiss(rng.uniform(-60, -35))
    for take in takes:
        central = take.instrument in ("drums", "electric_bass", "contrabass")
        audio = compressed(take.audio, rng) if rng.random() < 0.5 else take.audio
        pan = wide * rng.uniform(-1, 1) * (0.15 if central else 1)
        band += studio.place(audio, rng.gauss(0, 4), wet=10 ** rng.uniform(-1.5, -0.2), pan=pan)

    (lead,) = stage.recorded_singer() if rng.random() < 0.9 else stage.singer()
    studio.tail, wet = studio.reverberation(), 10 ** rng.uniform(-1.6, -0.3)
    audio = compressed(lead.audio, rng) if rng.random() < 0.6 else lead.audio
    voice = studio.place(
        audio, 0, wet=wet, pan=rng.gauss(0, 0.06) if rng.random() < 0.9 else rng.uniform(-0.8, 0.8)
    )
    if rng.random() < 0.15:  # an echo
        voice *= 1 + rng.uniform(0.1, 0.4) * np.exp(
            -2j * np.pi * studio.hertz * rng.uniform(0.08, 0.4)
        )
    for _ in range(rng.choice([0] * 8 + [1, 2])):
        other = singers.harmony(audio, rng.choice([0.1, -0.1, 3, 4, -5, 5, 7]), rng)
        voice += studio.place(other, rng.uniform(-14, -4), wet=wet, pan=wide * rng.uniform(-1, 1))

    path.mkdir(exist_ok=True)
    curve = enumerate(lead.hertz[: stage.length // STEP : 2])
    _lines(path / "vocals.f0.csv", [f"{2 * i * STEP / RATE:.2f},{f:.1f}" for i, f in curve])
    stems = {"accompaniment": studio.record(band), "vocals": studio.record(voice)}
    for name, stem in stems.items():
        _save(path / f"{name}.flac", stem * 0.9 / abs(stem).max(), 16000)


def mixed(stage: Stage, takes: list[Take], rate: int) -> np.ndarray:
    """The takes in one room, as a mono recording."""
    rng, studio = stage.rng, Studio(stage.rng, stage.length, rate)
    wet, spread = 10 ** rng.uniform(-1.6, 0.05), rng.uniform(1, 4.5)
    spectrum = studio.hiss(rng.uniform(-65, -22))
    for take in takes:
        spectrum += studio.place(take.audio, rng.gauss(0, spread), wet=wet * rng.uniform(0.6, 1.2))
    if rng.random() < 0.15:
        spectrum /= 1 + (studio.hertz / (rate * rng.uniform(0.12, 0.45))) ** 16
    audio = studio.record(spectrum)
    audio *= 0.9 / abs(audio).max()
    return through_codec(audio, rate, rng).clip(-1, 1) if rng.random() < 0.1 else audio


def _rock(stage: Stage) -> list[Take]:
    return stage.band(driven=0.5)


def _singers(stage: Stage) -> list[Take]:
    return [take for _ in range(stage.rng.randint(2, 4)) for take in stage.recorded_singer()]


def _seated(stage: Stage, takes: Iterable[Take], channels: int) -> tuple[Studio, list[np.ndarray]]:
    """One room, and the spectrum of each take in it."""
    rng, studio = stage.rng, Studio(stage.rng, stage.length, 16000, channels)
    wet, spread, wide = 10 ** rng.uniform(-1.7, 0), rng.uniform(1, 4), rng.random()
    return studio, [
        studio.place(
            take.audio,
            rng.gauss(0, spread),
            wet=wet * rng.uniform(0.6, 1.2),
            pan=wide * rng.uniform(-1, 1),
        )
        for take in takes
    ]


def _named(takes: list[Take]) -> dict[str, Take]:
    return {f"{take.instrument}-{index + 1}": take for index, take in enumerate(takes)}


def _write_notes(path: Path, stage: Stage, takes: dict[str, Take]) -> None:
    rows = [
        f"{max(0, n.start):.3f},{min(n.end, stage.seconds):.3f},{n.midi},{name}"
        for name, take in takes.items()
        for n in take.notes
        if n.end > 0.01 and n.start < stage.seconds - 0.01
    ]
    _lines(path, ["onset,offset,midi,part", *rows])


def _lines(path: Path, lines: Iterable[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines))


def _save(path: Path, audio: np.ndarray, rate: int) -> None:
    partial = path.with_name(f".{path.name}")
    soundfile.write(partial, audio.T, rate, compression_level=0)
    partial.replace(path)


def main() -> None:
    kinds = {kind.__name__: kind for kind in (notes, onsets, songs, players, stems)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("out", type=Path)
    parser.add_argument("count", type=int)
    parser.add_argument("--validation", action="store_true")
    given = parser.parse_args()
    bank = samples.load(given.out.parent / "samples.pickle")
    hired = [p for p in bank.players if (p.collection in _VALIDATION) == given.validation]
    given.out.mkdir(exist_ok=True)
    for number in range(given.count):
        path = given.out / f"{number:05}"
        last = path.with_suffix(".flac"), path / "vocals.flac", path / "mixture.flac"
        if not any(map(Path.exists, last)):
            rng = Random(f"{given.kind} {number} {given.validation}")
            kinds[given.kind](replace(bank, players=hired), rng, path)


if __name__ == "__main__":
    main()
