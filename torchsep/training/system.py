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


class System(pl.LightningModule, ABC):
    """A plain network, an optimiser and a loss. A subclass writes `measure`.

    Args:
        network: What is trained.
        optimizer: Makes the optimiser from the parameters.
        keep_best: End with the weights of the epoch with the lowest held-out loss.
    """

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
        return self._logged(batch, "")

    def validation_step(self, batch: Batch) -> Tensor:
        return self._logged(batch, "held-out ")

    def _logged(self, batch: Batch, prefix: str) -> Tensor:
        measures = self.measure(batch)
        named = {prefix + name: value for name, value in measures.items()}
        self.log_dict(named, on_step=False, on_epoch=True, batch_size=len(batch[0]), sync_dist=True)
        return measures["loss"]

    def close_epoch(self) -> None:
        """Note the figures of the epoch that just ended."""
        for name, value in self.trainer.callback_metrics.items():
            self.history.setdefault(name, []).append(float(value))
        losses = self.history.get("held-out loss", [])
        if self.keep_best and losses and losses[-1] == min(losses):
            self.best = copy.deepcopy(self.network.state_dict())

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
        self.training.epoch = self.trainer.current_epoch if self.trainer else 0
        size = self.batch_size or len(self.training)
        return DataLoader(
            self.training,
            size,
            shuffle=True,
            collate_fn=list,
            num_workers=self.workers,
            pin_memory=bool(self.trainer and self.trainer.strategy.root_device.type == "cuda"),
        )

    def val_dataloader(self) -> DataLoader[Batch] | list[Any]:
        if not self.held_out:
            return []
        return DataLoader(self.held_out, self.batch_size or len(self.held_out), collate_fn=list)
