"""Models that know the instruments against blind `auto`, on recordings they have not seen.

python benchmarks/informed.py [percussion labels duet]
"""

import csv
import random
import sys
import tempfile
from pathlib import Path
from statistics import fmean

import torch
from common import DATA, RATE, mean_si_sdr, read, table, train
from material import random_mixtures

import torchsep
from recipes.takes import TAKES, UNSEEN
from torchsep.audio import mix
from torchsep.metrics.matching import match_stems
from torchsep.separation import Stems
from torchsep.separation.parts import source_names


def unseen_mixtures():
    return [sources for _, sources in random_mixtures(UNSEEN["separator"], 54, [2, 3, 4])]


def row(model, mixtures):
    """SI-SDR by name for each number of instruments, and in brackets by the best assignment."""
    scores = {}
    for sources in mixtures:
        told = {} if model == "blind" else {"instruments": list(sources), "checkpoint": model}
        stems = torchsep.separate(sum(sources.values()), RATE, sources=len(sources), **told)
        nameless = Stems(stems.audio, source_names(len(sources)), stems.parts)
        pair = [mean_si_sdr(own, sources) for own in (stems, nameless)]
        scores.setdefault(len(sources), []).append(pair)
    means = [map(fmean, zip(*own, strict=True)) for own in scores.values()]
    return [Path(model).name, *("{:.1f} ({:.1f})".format(*pair) for pair in means)]


def percussion(out):
    models = ["blind", "percussion_refiner", "percussion_masker", "percussion_dictionary"]
    rows = [row(model, unseen_mixtures()) for model in models]
    return table(["Model", "Two instruments", "Three", "Four"], rows)


def labels(out):
    """The shipped classifier has heard every take, so train one alike without the unseen ones."""
    train(sorted(set(TAKES) - set(UNSEEN["separator"])), out / "labeller", "folds=0")
    right = {}
    for sources in unseen_mixtures():
        count, true = len(sources), torch.stack(list(sources.values()))
        stems = torchsep.separate(true.sum(0), RATE, sources=count, label=str(out / "labeller"))
        for match in match_stems(stems.audio, source_names(count), true, list(sources)):
            right.setdefault(count, []).append(stems.names[match.stem] == match.source)
    shares = [f"{fmean(own):.0%}" for own in right.values()]
    return table(["", "Two instruments", "Three", "Four"], [["Stems named right", *shares]])


def duet(out):
    """Flute with contrabass. The Versilian collection is left out, and makes the test tunes."""
    names, rng, notes = ("flute", "contrabass"), random.Random(0), {}
    for note in csv.DictReader((DATA / "notes" / "index.csv").read_text().splitlines()):
        path = DATA / "notes" / note["file"]
        notes.setdefault((path.parent.name, note["collection"] == "versilian"), []).append(path)
    train(
        [path for name in names for path in notes[name, False]],
        out / "masker",
        "model=masker",
        "model.epochs=6",
    )

    def tune(name):
        return torch.cat([read(path) for path in rng.choices(notes[name, True], k=12)], -1)

    tunes = (
        [tune(name)[:, rng.randrange(RATE) :][:, : 10 * RATE] for name in names] for _ in range(20)
    )
    mixtures = [dict(zip(names, mix(pair), strict=True)) for pair in tunes]
    rows = [row(model, mixtures) for model in ("blind", str(out / "masker"))]
    return table(["Model", "Flute and contrabass"], rows)


if __name__ == "__main__":
    benchmarks = {own.__name__: own for own in (percussion, labels, duet)}
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or benchmarks:
            print(benchmarks[name](Path(scratch)), "\n", flush=True)
