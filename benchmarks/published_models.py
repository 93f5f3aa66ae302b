"""Repeat the two published classification experiments.

python benchmarks/soundfonts.py reeds REEDS
python benchmarks/published_models.py REEDS
"""

import json
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

from common import DATA, RATE, read, table

from torchsep.cli import main
from torchsep.networks import load


def train(data, out, *settings):
    with redirect_stdout(sys.stderr):
        assert (
            main(
                ["train", str(data), "-o", str(out), "overwrite=true", "split=recording", *settings]
            )
            == 0
        )
    return json.loads((out / "metrics.json").read_text())


def reeds(out):
    real, rows = sorted(DATA.glob("notes/alto_sax/*.flac")), []
    for harmonics, hidden, decibels in (
        (5, 10, True),
        (10, 20, True),
        (20, 20, True),
        (20, 20, False),
    ):
        network = {"harmonics": harmonics, "hidden": hidden, "decibels": decibels}
        settings = [f"model.network.{key}={value}" for key, value in network.items()]
        scores = train(sys.argv[1], out, "model=harmonic_mlp", "folds=2", *settings)
        model = load(out)
        right = sum(model.classify(read(path), RATE).best()[0] == "alto_sax" for path in real)
        inputs = "decibels" if decibels else "magnitudes"
        rows.append(
            [
                harmonics,
                inputs,
                f"{scores['accuracy']:.1%} of {scores['files']}",
                f"{right} of {len(real)}",
            ]
        )
    return table(["Harmonics", "Input", "Rendered notes", "Real alto sax"], rows)


def flute_and_contrabass(out):
    files = [
        path for name in ("flute", "contrabass") for path in sorted(DATA.glob(f"notes/{name}/*"))
    ]
    (index := out / "index.csv").write_text(
        "".join(f"{path},{path.parent.name}\n" for path in files)
    )
    rows = []
    for model in ("descriptor_mlp", "elman"):
        for optimizer, epochs in (("adam", 100), ("levenberg_marquardt", 20)):
            scores = train(
                index,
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
