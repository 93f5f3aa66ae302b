"""Learn a classifier, a separator, or a network that hears notes or onsets.

The data is a folder with one folder per instrument, or a CSV file with the columns file and label.
For transcriber and onsets it is recordings with labels beside them, for stems, a folder per song.
Writes OUT/model.ckpt, OUT/metrics.json, OUT/history.csv and plots. An interrupted run resumes.

examples:
  torchsep train notes/ -o run folds=10
  torchsep train mine/ -o run model=finetune
  torchsep train musdb18hq/train -o run model=stems
  torchsep train songs/ -o run model=stems '+model.network={_target_:mine.Net}' logger=tensorboard
  torchsep train notes.csv -o run model=elman optimizer=levenberg_marquardt
  torchsep train solos/ -o run model=dictionary
  torchsep train solos/ -o run model=masker trainer=gpu
  torchsep train labelled/ -o run model=transcriber model.start=transcriber
"""

import json
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import torch
from platformdirs import user_cache_path

from torchsep import config, console
from torchsep.batch.inputs import Input
from torchsep.batch.links import first_link
from torchsep.batch.outcome import Outcome
from torchsep.batch.results import Result, to_json
from torchsep.batch.tables import to_csv
from torchsep.batch.upgrades import announce
from torchsep.errors import InputError, SettingError
from torchsep.kernels.devices import choose_device
from torchsep.networks.checkpoint import locate, save
from torchsep.networks.hosts import own_network
from torchsep.report.learning import plot_confusion, plot_learning_curves
from torchsep.training.cache import fingerprint
from torchsep.training.examples import check_labels, read_examples
from torchsep.training.origin import origin
from torchsep.training.processes import rank
from torchsep.training.recipe import Run
from torchsep.training.system import History
from torchsep.urls import as_path, cached, is_url

OUT = "run"


def run(paths: list[Path], out: Path, settings: dict[str, Any]) -> Outcome:
    if rank(settings["trainer"]):
        with console.quiet():
            return Outcome(dict.fromkeys(paths, train(paths, out, settings)))
    metrics = train(paths, out, settings)
    if metrics.get("accuracy") is not None and "recall" in metrics:
        console.table(["class", "recall"], metrics["recall"].items(), decimals=3)
        interval = metrics.get("accuracy_interval")
        console.say(
            f"Accuracy {metrics['accuracy']:.3f} on {metrics['files']} unseen files, "
            f"split by {metrics['split']}"
            + (f"; its 95% interval is {interval[0]:.2f} to {interval[1]:.2f}" if interval else "")
        )
    console.say(f"The model is in {out / 'model.ckpt'}")
    measure = "held_out_uSDR" if "held_out_uSDR" in metrics else "accuracy"
    return Outcome(dict.fromkeys(paths, metrics), {}, metrics.get(measure), measure)


def train(paths: Sequence[Path], out: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Train, or resume, or find it done. Returns the content of metrics.json."""
    if not paths:
        raise SettingError("no data; give a folder with one folder per instrument, or a CSV file")
    recipe, device = _recipe(settings["model"]), choose_device(settings["device"])
    if settings["trainer"].get("accelerator") == "gpu" and not torch.accelerator.is_available():
        raise SettingError("this trainer needs a GPU, but torch sees none; use trainer=cpu")
    more = settings["extra"] if isinstance(settings["extra"], list) else [settings["extra"]]
    # Data at a URL is read in every epoch, and so is copied here once.
    home = user_cache_path("torchsep") / "runs" / fingerprint(str(out)) if is_url(out) else out
    examples = recipe.find([*map(cached, paths)], home)
    extra = recipe.find([cached(as_path(str(path))) for path in more if path], home)
    everything = [*examples, *extra]
    if {e.path.resolve() for e in examples} & {e.path.resolve() for e in extra}:
        raise SettingError("extra shares files with the data, which would spoil the scores")
    for _ in read_examples([example for example in everything if not example.files[0].is_file()]):
        pass

    # The labels are as much an input as the audio is.
    labels = fingerprint([(e.label, e.pitch, e.recording, e.collection) for e in everything])
    given = {**settings["given"], "keys": [*settings["given"]["keys"], "labels"]}
    start = getattr(recipe, "start", None)
    begins = {"start": Input.of(locate(start)).sha256} if start else {}
    result = Result(
        out,
        {**settings, **begins, "labels": labels, "given": given},
        [path for e in everything for path in e.files],
    )
    if not result.finished():
        result.check_free("model.ckpt", "metrics.json", "history.csv")
        digests = {Path(entry["path"]): entry["sha256"] for entry in result.inputs}
        check_labels(everything, digests)
        workspace = home / f".training-{fingerprint(result.identity)}"
        if link := first_link(workspace):
            raise InputError(f"{link} is a link, which torchsep never makes; remove it")
        with torch.random.fork_rng(devices=[]):
            run = Run(examples, extra, digests, settings, workspace, device)
            torch.manual_seed(run.seed)
            trained = recipe.train(run)
        if rank(settings["trainer"]):
            return trained.metrics
        trained.model.origin = origin(settings)
        with result.writing():
            save(trained.model, result.path("model.ckpt"))
            result.path("metrics.json").write_text(to_json(trained.metrics))
            result.path("history.csv").write_text(_history(trained.curves))
            if trained.curves:
                plot_learning_curves(trained.curves).savefig(result.path("learning.png"))
            if "confusion" in trained.metrics:
                figure = plot_confusion(trained.metrics["confusion"], trained.metrics["classes"])
                figure.savefig(result.path("confusion.png"))
        shutil.rmtree(workspace, ignore_errors=True)
    announce(result.inherited, out)
    metrics: dict[str, Any] = json.loads((out / "metrics.json").read_bytes())
    return metrics


def _history(fits: Mapping[str, History]) -> str:
    """A row for each epoch of each fit."""
    names = [*dict.fromkeys(name for own in fits.values() for name in own)]
    rows = (
        (title, epoch, *row)
        for title, own in fits.items()
        for epoch, row in enumerate(zip_longest(*(own.get(name, ()) for name in names)), 1)
    )
    return to_csv(["fit", "epoch", *names], rows)


def _recipe(model: Mapping[str, Any]) -> Any:
    """A user's network is made later, once the seed is set, and anew for each fit."""
    if not (own := model.get("network")) or own.get("_partial_"):
        return config.instantiate(model)
    recipe = config.instantiate({**model, "network": None})
    return replace(recipe, network=partial(own_network, own))
