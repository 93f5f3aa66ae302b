"""Learn a classifier or a separator from recordings of single instruments.

The data is a folder with one folder per instrument, or a CSV file with the columns file and label.
Writes OUT/model.ckpt, OUT/metrics.json and plots. An interrupted run resumes.

examples:
  torchsep train notes/ -o run folds=10
  torchsep train notes.csv -o run model=elman optimizer=levenberg_marquardt
  torchsep train solos/ -o run model=dictionary
  torchsep train solos/ -o run model=masker trainer=gpu
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("model", "optimizer", "trainer")
OUT = "run"


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep.batch.training import train

    metrics = train(paths, out, settings)
    if metrics.get("accuracy") is not None:
        console.table(["class", "recall"], metrics["recall"].items(), decimals=3)
        console.say(
            f"Accuracy {metrics['accuracy']:.3f} on {metrics['files']} unseen files, "
            f"split by {metrics['split']}"
        )
    console.say(f"The model is in {out / 'model.ckpt'}")
    return Outcome(0, metrics.get("accuracy"), "accuracy")
