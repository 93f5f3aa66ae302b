"""Lightning's loggers and callbacks, as the settings name them."""

import csv
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
from pytorch_lightning.callbacks import ModelCheckpoint, ModelSummary, ProgressBar
from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger

from torchsep import config
from torchsep.errors import SettingError
from torchsep.training.origin import public


def observers(settings: Mapping[str, Any], folder: Path, state: Path) -> dict[str, Any]:
    """The trainer's options that say who watches the fit in `state`. Logs go to `folder`."""
    if not (mark := state.with_suffix(".log")).exists():
        mark.write_text(f"{state.stem}-{uuid.uuid4().hex[:8]}")
    usual = {"save_dir": folder, "version": mark.read_text()}
    usual["name"] = f"{folder.parent.name} {state.stem}"
    trainer = settings["trainer"]
    described = [
        {key: usual.get(key) if value is None else value for key, value in own.items()}
        for own in (*_listed(settings.get("logger")), *_listed(trainer.get("logger")))
    ]
    if described:
        folder.mkdir(exist_ok=True)
    loggers = [_built(own, Logger) for own in described]
    callbacks = [_built(own, pl.Callback) for own in _listed(trainer.get("callbacks"))]
    kinds = {"checkpointing": ModelCheckpoint, "progress_bar": ProgressBar}
    return {
        f"enable_{key}": trainer.get(f"enable_{key}", any(isinstance(c, kind) for c in callbacks))
        for key, kind in (kinds | {"model_summary": ModelSummary}).items()
    } | {
        "logger": loggers or trainer.get("logger") is True,
        "callbacks": [*callbacks, _Logbook(settings, loggers)],
        "default_root_dir": trainer.get("default_root_dir", folder),
    }


def _listed(value: Any) -> list[dict[str, Any]]:
    """One config, a list of them, or several by name."""
    if value is None or isinstance(value, bool):
        return []
    if isinstance(value, dict) and "_target_" in value:
        return [value]
    if not isinstance(value, dict | list):
        raise SettingError(f"a logger or callback needs a _target_, which {value} lacks")
    return [
        own
        for each in (value.values() if isinstance(value, dict) else value)
        for own in _listed(each)
    ]


def _built(described: dict[str, Any], kind: type) -> Any:
    if not isinstance(found := config.instantiate(described), kind):
        raise SettingError(f"{described['_target_']} is no {kind.__name__} of pytorch_lightning")
    return found


class _Logbook(pl.Callback):
    """Gives each log the settings, and keeps it whole across resumes."""

    def __init__(self, settings: Mapping[str, Any], loggers: list[Logger]) -> None:
        self.settings = public(settings)
        # A CSVLogger deletes the file that it finds.
        files = (Path(own.log_dir, "metrics.csv") for own in loggers if isinstance(own, CSVLogger))
        self.earlier = {own.parent: own.read_text() for own in files if own.exists()}

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        for logger in trainer.loggers:
            logger.log_hyperparams(self.settings)

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        for logger in trainer.loggers:
            for row in csv.DictReader(
                self.earlier.get(Path(logger.log_dir or ""), "").splitlines()
            ):
                if (step := int(row.pop("step"))) < trainer.global_step:
                    logger.log_metrics({k: float(v) for k, v in row.items() if v}, step)
            logger.save()


def close_logs(trainer: pl.Trainer) -> None:
    """Or the next fit would join this one's run."""
    for logger in trainer.loggers:
        if isinstance(logger, WandbLogger):
            logger.experiment.finish()
