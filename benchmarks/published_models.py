"""Repeat the two published classification experiments.

python -m recipes.soundfonts reeds REEDS
python benchmarks/published_models.py REEDS
"""

import sys
import tempfile
from pathlib import Path

from common import DATA, RATE, read, table, train

from torchsep.networks import load


def reeds(out):
    """Two folds are the study's split, with half of the notes for training."""
    rendered = sorted(Path(sys.argv[1]).glob("*/*"))
    real, rows = sorted(DATA.glob("notes/alto_sax/*.flac")), []
    for harmonics, hidden in ((5, 10), (10, 20), (20, 20)):
        settings = [f"model.network.harmonics={harmonics}", f"model.network.hidden={hidden}"]
        runs = [
            train(rendered, out, "model=harmonic_mlp", f"folds={n}", *settings) for n in (2, 10)
        ]
        model = load(out)
        right = sum(model.classify(read(path), RATE).best()[0] == "alto_sax" for path in real)
        rows.append(
            [harmonics, *(f"{run['accuracy']:.1%}" for run in runs), f"{right} of {len(real)}"]
        )
    return table(["Harmonics", "Two folds", "Ten folds", "Real alto sax"], rows)


def flute_and_contrabass(out):
    files = [
        path for name in ("flute", "contrabass") for path in sorted(DATA.glob(f"notes/{name}/*"))
    ]
    rows = []
    for model in ("descriptor_mlp", "elman"):
        for optimizer, epochs in (("adam", 100), ("levenberg_marquardt", 20)):
            scores = train(
                files,
                out,
                f"model={model}",
                f"optimizer={optimizer}",
                f"model.epochs={epochs}",
                "folds=10",
            )
            notes = f"{scores['accuracy']:.1%} of {scores['files']}"
            rows.append(
                [f"`{model}`", f"`{optimizer}`", epochs, notes, f"{scores['frame_accuracy']:.1%}"]
            )
    return table(["Model", "Optimiser", "Epochs", "Notes", "Frames"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for experiment in (reeds, flute_and_contrabass):
            print(experiment(Path(folder)), "\n", flush=True)
