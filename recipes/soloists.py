"""Render more soloists, for the second stage of the `instruments` model.

    python -m recipes.soloists OUT

It writes the table OUT/soloists.csv. What is made from a recorded collection keeps its name, so
that a member that leaves the collection out hears none of it.
"""

import sys
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from recipes import libraries, plucking, samples
from recipes.ensembles import Stage
from recipes.samples import Bank
from recipes.solos import Source, write_clips, write_table

#: A way to play, the clips of a recorded player and of a soundfont's, and the fonts' collection.
_WAYS = {
    "electric_guitar": (plucking.picking, 160, 8, "picked"),
    "violin": (plucking.pizzicato, 30, 12, "pizzicato"),
    "piano": (plucking.pedalled, 30, 12, "pedalled"),
}
#: How many semitones faster or slower a real solo still sounds like its instrument.
_REACH = {"clarinet": 5, "flute": 4, "piano": 4, "trumpet": 3}


def _transposed(audio: np.ndarray, reach: float, stage: Stage) -> np.ndarray:
    speed = round(100 * 2 ** (stage.rng.uniform(-reach, reach) / 12))
    audio = np.tile(audio, 1 + 2 * stage.length // len(audio))
    start = stage.rng.randrange(len(audio) - (length := stage.length * speed // 100 + 1))
    return resample_poly(audio[start : start + length], 100, speed)[: stage.length]


def _sources(bank: Bank) -> Iterator[Source]:
    for player in (own for own in bank.players if own.instrument in _WAYS):
        way, recorded, rendered, name = _WAYS[player.instrument]
        own = (name, rendered) if player.folder == "fonts" else (player.collection, recorded)
        yield Source(player.instrument, *own, partial(way, player))
    for path, label, _ in libraries.performances():
        if label == "electric_bass":
            perform = partial(plucking.bassist_on_guitar, samples.read(path))
            yield Source("electric_guitar", "bassists", 50, perform)
    for path, label, collection in libraries.phrases():
        perform = partial(_transposed, samples.read(path), _REACH.get(label, 2))
        yield Source(label, collection, 8, perform)


def main(out: Path) -> None:
    bank = samples.load(out.parent / "samples.pickle")
    write_table(out / "soloists.csv", chain(*write_clips(out, bank, [*_sources(bank)])))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
