"""What the separators of known instruments share: mixtures made on the fly from their solos."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from statistics import mode
from typing import Any

from torch import Tensor

from torchsep.errors import InputError, check_count, check_number
from torchsep.networks.instruments import InstrumentModel
from torchsep.training.examples import read_examples
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.separation.mixtures import Mixer
from torchsep.training.system import Data

#: Past this SI-SDR a source earns no more, so that the easy ones do not take all the effort.
ENOUGH_DB = 30
SESSION_SECONDS = 8


@dataclass
class Mixtures:
    """A dataset of new batches for each epoch, from ``draw(rng, batch size, sources)``."""

    draw: Callable[[Random, int, int], list[Tensor]]
    count: int
    seed: int
    epoch: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitems__(self, indices: list[int]) -> list[Tensor]:
        rng = Random(f"{self.seed} {self.epoch} {indices}")
        return self.draw(rng, len(indices), rng.choice([2, 3, 3, 4, 4]))


@dataclass(frozen=True)
class SeparatorRecipe(Recipe):
    """What the separators' recipes share.

    Attributes:
        framing: The settings of the model's `Framing`.
        epochs: How many times to draw `mixtures` new mixtures of `seconds`.
        batch_size: Mixtures in a step.
        variation: Settings of the `Mixer`.
    """

    framing: dict[str, Any]
    epochs: int
    mixtures: int
    seconds: float
    batch_size: int
    variation: dict[str, float]

    def _mixer(self, run: Run) -> tuple[Mixer, dict[str, Any]]:
        """The solos, and the settings of an `InstrumentModel` for them."""
        check_number("seconds", self.seconds, 0.2, SESSION_SECONDS)
        examples = [*run.examples, *run.extra]
        rate = mode(audio.sample_rate for audio in read_examples(examples))
        instruments = sorted({example.label for example in examples})
        if self.epochs and len(instruments) < 2:
            raise InputError(
                f"{examples[0].path.parent}: one instrument makes no mixture; add another"
            )
        settings = {"instruments": instruments, "sample_rate": rate, "framing": self.framing}
        return Mixer.of(examples, rate, **self.variation), settings

    def _tune(self, system: Any, draw: Callable[..., list[Tensor]], run: Run) -> Trained:

        network: InstrumentModel = system.network
        mixtures = Mixtures(draw, check_count("mixtures", self.mixtures), run.seed)
        data = Data(
            mixtures, None, check_count("batch_size", self.batch_size), run.settings["workers"]
        )
        history = run.fit(system, data, self.epochs, "final")
        metrics = {"instruments": list(network.instruments), "training_loss": history["loss"][-1]}
        return Trained(network, metrics, {"final": history})
