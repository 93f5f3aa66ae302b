"""Run Lightning so that an interrupted fit goes on where it stopped."""

import logging
import time
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from torchsep import console, process
from torchsep.errors import SettingError
from torchsep.training.processes import arranged, wait_for_all
from torchsep.training.system import Data, History, System

_SECONDS_BETWEEN_CHECKPOINTS = 2


def fit(
    system: System, data: Data, *, epochs: int, trainer: Mapping[str, Any], state: Path, title: str
) -> History:
    """Train ``system.network`` in place. `state` is the file that holds the progress so far."""
    _quieten()
    state.parent.mkdir(parents=True, exist_ok=True)
    done = len(_stored(state)["history"]["loss"]) if state.exists() else 0
    if 0 < done < epochs:
        console.note(f"{title}: resuming after epoch {done} of {epochs}")
    if done < epochs:
        options = {"gradient_clip_val": 1.0, **arranged(trainer, state.parent)}
        try:
            runner = pl.Trainer(
                **options,
                max_epochs=epochs,
                callbacks=[_Keeper(state, title)],
                reload_dataloaders_every_n_epochs=1,
                num_sanity_val_steps=0,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise SettingError(f"trainer: {str(error).splitlines()[0]} Try trainer=cpu.") from None
        try:
            with process.without_main():
                runner.fit(
                    system, datamodule=data, ckpt_path=state if done else None, weights_only=True
                )
        except SystemExit:  # how Lightning answers Ctrl-C
            raise KeyboardInterrupt from None
    wait_for_all()  # until the first task has stored the last epoch
    stored = _stored(state)
    wait_for_all()
    system.load_state_dict(stored["state_dict"])
    if stored["best"]:
        system.network.load_state_dict(stored["best"])
    system.cpu().eval()
    history: History = stored["history"]
    return history


def _stored(state: Path) -> Any:
    return torch.load(state, map_location="cpu", weights_only=True)


def _quieten() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=name)


class _Keeper(pl.Callback):
    """Shows progress, and replaces the stored state in one step after an epoch."""

    def __init__(self, state: Path, title: str) -> None:
        self.state, self.title, self.saved = state, title, 0.0
        self.activity: console.Activity | None = None

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        _quieten()

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            steps = trainer.estimated_stepping_batches
            self.activity = console.Activity(self.title, steps).__enter__()

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        if self.activity:
            self.activity.show(trainer.global_step)

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        module.close_epoch()
        due = time.monotonic() - self.saved > _SECONDS_BETWEEN_CHECKPOINTS
        if trainer.strategy.broadcast(due) or trainer.current_epoch + 1 == trainer.max_epochs:
            trainer.save_checkpoint(partial := self.state.with_suffix(".partial"))
            if trainer.is_global_zero:
                partial.replace(self.state)
            self.saved = time.monotonic()

    def teardown(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        self._close()

    def on_exception(
        self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException
    ) -> None:
        self._close()

    def _close(self) -> None:
        if self.activity:
            self.activity.__exit__()
        self.activity = None
