"""The Lightning module and data module that every network trains in."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

Batch = Sequence[Tensor]
#: The mean of each measure in each epoch, by names such as ``loss`` and ``held-out loss``.
History = dict[str, list[float]]
RATE = "learning rate"


def best_epoch(history: History) -> int:
    """From 1: that of the highest held-out uSDR, or else the lowest held-out loss, or the last."""
    scores = history.get("held-out uSDR") or [-own for own in history.get("held-out loss", ())]
    return scores.index(max(scores)) + 1 if scores else len(history["loss"])


class System(pl.LightningModule, ABC):
    """A plain network, an optimiser and a loss. A subclass writes `measure`.

    Args:
        network: What is trained.
        optimizer: Makes the optimiser from the parameters.
        keep_best: End with the weights of the `best_epoch`, as `patience` also does.
    """

    #: The epochs without a better held-out score after which to stop.
    patience: int | None = None
    #: A separator's, if it calls `tally`.
    stems: Sequence[str] = ()
    energies: Tensor

    def __init__(
        self,
        network: nn.Module,
        optimizer: Callable[..., torch.optim.Optimizer],
        *,
        keep_best: bool = False,
    ) -> None:
        super().__init__()
        self.network, self.make_optimizer, self.keep_best = network, optimizer, keep_best
        self.history: History = {}
        self.best: dict[str, Tensor] = {}

    @abstractmethod
    def measure(self, batch: Batch) -> dict[str, Tensor]:
        """The ``loss`` of a batch, and any other figures to plot."""

    def lowered(self, inputs: Tensor) -> Tensor:
        """In the dtype of mixed precision, if that is on, so that rearranging them costs less."""
        kind = inputs.device.type
        return (
            inputs.to(torch.get_autocast_dtype(kind)) if torch.is_autocast_enabled(kind) else inputs
        )

    def training_step(self, batch: Batch) -> Tensor:
        if rate := self.trainer.optimizers[0].param_groups[0].get("lr"):
            self.log(RATE, rate, on_step=False, on_epoch=True, batch_size=1)
        return self._logged(batch, "")

    def validation_step(self, batch: Batch) -> Tensor:
        return self._logged(batch, "held-out ")

    def _logged(self, batch: Batch, prefix: str) -> Tensor:
        measures = self.measure(batch)
        named = {prefix + name: value for name, value in measures.items()}
        self.log_dict(named, on_step=False, on_epoch=True, batch_size=len(batch[0]), sync_dist=True)
        return measures["loss"]

    def tally(self, signal: Tensor, error: Tensor) -> None:
        """Count the energy ``(batch, stem)`` of the true stems and of their errors towards uSDR."""
        if not self.training:
            self.energies = self.energies + torch.stack([signal, error]).sum(1).float()

    def on_validation_epoch_start(self) -> None:
        self.energies = torch.zeros(2, len(self.stems), device=self.device)

    def on_validation_epoch_end(self) -> None:
        if not self.stems:
            return
        signal, error = self.trainer.strategy.reduce(self.energies, reduce_op="sum")
        each = zip(self.stems, 10 * (signal / (error + 1e-20)).log10(), signal > 0, strict=True)
        if scores := {f"held-out uSDR {name}": own for name, own, sounds in each if sounds}:
            self.log_dict(scores | {"held-out uSDR": torch.stack([*scores.values()]).mean()})

    def close_epoch(self) -> bool:
        """Note the figures of the epoch that just ended. Returns whether patience has run out."""
        for name, value in self.trainer.callback_metrics.items():
            self.history.setdefault(name, []).append(float(value))
        since = len(self.history["loss"]) - best_epoch(self.history)
        if not since and (self.keep_best or self.patience):
            self.best = copy.deepcopy(self.network.state_dict())
        return self.patience is not None and since >= self.patience

    def configure_optimizers(self) -> Any:
        optimizer = self.make_optimizer(self.network.parameters())
        if not isinstance(optimizer, torch.optim.AdamW):
            return optimizer
        steps = self.trainer.estimated_stepping_batches

        def rate(step: int) -> float:
            """A short warm-up, then half a cosine."""
            return min(1, (step + 1) / (0.05 * steps)) * (1 + math.cos(math.pi * step / steps)) / 2

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(history=self.history, best=self.best)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history, self.best = checkpoint["history"], checkpoint["best"]


class Rows(Dataset[Batch]):
    """Tensors whose first axis runs over examples. It gives whole batches, which is far quicker."""

    def __init__(self, *tensors: Tensor) -> None:
        self.tensors = tensors

    def __len__(self) -> int:
        return len(self.tensors[0])

    def __getitems__(self, indices: list[int]) -> Batch:
        return [tensor[indices] for tensor in self.tensors]


class Data(pl.LightningDataModule):
    """Training and held-out examples, as datasets whose ``__getitems__`` gives a `Batch`.

    A training set with an ``epoch`` attribute is told which epoch it is.
    """

    #: What finishes a batch of each.
    collate: tuple[Callable[[Any], Batch], Callable[[Any], Batch]] = list, list
    _epoch = -1

    def __init__(
        self, training: Any, held_out: Any, batch_size: int | None, workers: int = 0
    ) -> None:
        super().__init__()
        self.training, self.held_out, self.batch_size, self.workers = (
            training,
            held_out,
            batch_size,
            workers,
        )

    def train_dataloader(self) -> DataLoader[Batch]:
        self._epoch = self.trainer.current_epoch if self.trainer else self._epoch + 1
        self.training.epoch = self._epoch
        size = self.batch_size or len(self.training)
        return DataLoader(
            self.training,
            size,
            shuffle=True,
            collate_fn=self.collate[0],
            num_workers=self.workers,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
        )

    def val_dataloader(self) -> DataLoader[Batch] | list[Any]:
        if not self.held_out:
            return []
        return DataLoader(
            self.held_out, self.batch_size or len(self.held_out), collate_fn=self.collate[1]
        )
