"""Run Lightning so that an interrupted fit goes on where it stopped."""

import logging
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch import Tensor

from torchsep import config, console, process
from torchsep.arrays import is_finite
from torchsep.errors import InputError, SettingError, check_count
from torchsep.networks.checkpoint import Model, save
from torchsep.training.logs import close_logs, observers
from torchsep.training.processes import arranged, wait_for_all
from torchsep.training.system import Data, History, System

_SECONDS_BETWEEN_CHECKPOINTS = 2
_USUAL: dict[str, Any] = {
    "gradient_clip_val": 1.0,
    "reload_dataloaders_every_n_epochs": 1,
    "num_sanity_val_steps": 0,
}


def fit(
    system: System,
    data: Data,
    settings: Mapping[str, Any],
    *,
    epochs: int,
    state: Path,
    logs: Path,
    title: str,
) -> History:
    """Train ``system.network`` in place. `state` is the file that holds the progress so far."""
    _quieten()
    state.parent.mkdir(parents=True, exist_ok=True)
    if settings["patience"] is not None:
        system.patience = check_count("patience", settings["patience"])
        if not data.held_out:
            raise SettingError("patience needs held-out data, and this model or data has none")
    done = len(_stored(state)["history"]["loss"]) if state.exists() else 0
    diverged, ended = state.with_suffix(".diverged"), state.with_suffix(".ended")
    epochs = settings["trainer"].get("max_epochs", epochs)
    if not ended.exists() and done != epochs:
        if done:
            console.note(f"{title}: resuming after epoch {done} of {epochs}")
        given = {k: v for k, v in settings["trainer"].items() if k not in ("logger", "callbacks")}
        options = _USUAL | arranged(config.instantiate(given), state.parent)
        options |= observers(settings, logs, state) | {"max_epochs": epochs}
        options["callbacks"].append(_Keeper(state, title))
        try:
            runner = pl.Trainer(**options)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise SettingError(f"trainer: {str(error).splitlines()[0]} Try trainer=cpu.") from None
        try:
            with process.without_main():
                runner.fit(
                    system, datamodule=data, ckpt_path=state if done else None, weights_only=True
                )
        except SystemExit:  # how Lightning answers Ctrl-C
            raise KeyboardInterrupt from None
        except MisconfigurationException as error:
            raise SettingError(f"trainer: {str(error).splitlines()[0]}") from None
        finally:
            close_logs(runner)
    wait_for_all()  # until the first task has stored the last epoch
    stored = _stored(state) if state.exists() else {"history": {"loss": []}}
    wait_for_all()
    if not ended.exists() and diverged.exists():
        raise _divergence(system, stored, state, diverged.read_text())
    system.load_state_dict(stored["state_dict"])
    if stored["best"]:
        system.network.load_state_dict(stored["best"])
    system.cpu().eval()
    history: History = stored["history"]
    return history


def _divergence(system: System, stored: Mapping[str, Any], state: Path, when: str) -> InputError:
    """The error that says so. It also saves the last good epoch, as a model if there is one."""
    kept, epochs = "", len(stored["history"]["loss"])
    if epochs and isinstance(system.network, Model):
        system.load_state_dict(stored["state_dict"])
        state = state.with_name("last-good.ckpt")
        with suppress(FileExistsError):  # from another task, or an earlier try
            save(system.network, state)
    if epochs:
        kept = f". Epoch {epochs} is kept in {state}"
    return InputError(
        f"the training diverged in {when}, where the loss or a weight was not finite; lower "
        f"learning_rate, or if that is already low, use trainer.precision=32-true{kept}"
    )


def _stored(state: Path) -> Any:
    return torch.load(state, map_location="cpu", weights_only=True)


def _quieten() -> None:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=name)


class _Keeper(pl.Callback):
    """Shows progress, and replaces the stored state in one step after an epoch.

    A fit that diverges is stopped. A file beside the state says whether it diverged or ended, since
    it may run in another process than the one that reports it.
    """

    def __init__(self, state: Path, title: str) -> None:
        self.state, self.title, self.saved = state, title, 0.0
        self.stopped = False
        self.activity: console.Activity | None = None

    def setup(self, trainer: pl.Trainer, module: pl.LightningModule, stage: str) -> None:
        _quieten()

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.is_global_zero:
            steps = trainer.estimated_stepping_batches
            self.activity = console.Activity(self.title, steps).__enter__()

    def on_train_batch_end(self, trainer: pl.Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if self.activity:
            self.activity.show(trainer.global_step)
        self._check(trainer, outputs["loss"])

    def on_train_epoch_end(self, trainer: pl.Trainer, module: Any) -> None:
        # A weight whose square overflows can give nothing finite either.
        sizes = [own.float().norm() for own in module.parameters()]
        self._check(trainer, torch.stack(sizes).sum())
        if self.stopped:
            return
        trainer.should_stop |= module.close_epoch()
        if trainer.strategy.broadcast(time.monotonic() - self.saved > _SECONDS_BETWEEN_CHECKPOINTS):
            self._save(trainer, not trainer.should_stop)

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        self._save(trainer, not self.stopped)
        if trainer.is_global_zero and not self.stopped:
            self.state.with_suffix(".ended").touch()

    def _save(self, trainer: pl.Trainer, wanted: bool) -> None:
        if wanted:
            trainer.save_checkpoint(partial := self.state.with_suffix(".partial"))
            if trainer.is_global_zero:
                partial.replace(self.state)
            self.saved = time.monotonic()

    def _check(self, trainer: pl.Trainer, value: Tensor) -> None:
        if not (self.stopped or trainer.strategy.reduce_boolean_decision(is_finite(value))):
            self.state.with_suffix(".diverged").write_text(f"epoch {trainer.current_epoch + 1}")
            self.stopped = trainer.should_stop = True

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
