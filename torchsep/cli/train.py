"""Learn a model from recordings of single instruments.

examples:
  torchsep train solos/ -o run model=dictionary
"""

from pathlib import Path
from typing import Any

from torchsep import console
from torchsep.cli.outcome import Outcome

GROUPS = ("model",)
OUT = "run"


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    from torchsep import config
    from torchsep.batch.devices import choose_device
    from torchsep.batch.results import Result
    from torchsep.networks.checkpoint import save
    from torchsep.training.examples import find_examples, read_examples

    recipe, device = config.instantiate(settings["model"]), choose_device(settings["device"])
    examples = find_examples(paths, out)
    result = Result(out, settings, [example.path for example in examples])
    if not result.finished():
        solos: dict[str, Any] = {}
        for example, audio in zip(examples, read_examples(examples), strict=True):
            solos.setdefault(example.label, []).append(audio)
        model = recipe.fit(solos, device)
        with result.writing():
            save(model, result.path("model.ckpt"))
    console.say(f"The model is in {out / 'model.ckpt'}")
    return Outcome()
