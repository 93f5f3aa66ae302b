"""Learn a `Dictionary` of templates, and tune it through its own NMF."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep.errors import check_count
from torchsep.factor.nmf import NMF
from torchsep.metrics.sisdr import si_sdr
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.instruments import InstrumentModel
from torchsep.separation.masking import Spectrum
from torchsep.separation.neural.informed import Supervised
from torchsep.separation.parts import Mixture
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.mixtures import Mixer, played
from torchsep.training.separation.remixing import ENOUGH_DB, SeparatorRecipe
from torchsep.training.system import Batch, System

#: Frames kept of each instrument for its templates, about 90 s. More would only cost time.
_FRAMES = 8192


class Unrolling(System):
    """Tunes a dictionary through its own NMF, on mixtures of `length` samples.

    Batches are what `Mixer.draw` gives, and the instruments.
    """

    network: Dictionary

    def __init__(self, network: Dictionary, optimizer: Callable[..., Any], length: int) -> None:
        super().__init__(network, optimizer)
        self.length = length

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        *takes, instruments = batch
        with torch.autocast(instruments.device.type, enabled=False):
            sources = played(takes, self.length, self.network.sample_rate)
        separator = Supervised(
            self.network, instruments=self.network.instruments[: sources.shape[1]]
        )
        mixture = Mixture(sources.sum(1), self.network.sample_rate)
        plan = separator.extract(Spectrum(mixture, self.network.framing), instruments)
        score = si_sdr(plan.parts(mixture).render(), sources)
        return {"loss": -score.clamp_max(ENOUGH_DB).mean(), "SI-SDR": score.mean()}


@dataclass(frozen=True)
class DictionaryRecipe(SeparatorRecipe):
    """Factorise each instrument's solos into `rank` templates. With epochs, tune them on SI-SDR."""

    rank: int
    beta: float
    iterations: int

    def train(self, run: Run) -> Trained:
        model = NMF(self.rank, self.beta, self.iterations, seed=run.seed)
        mixer, settings = self._mixer(run)
        network = Dictionary(rank=self.rank, beta=self.beta, **settings)
        frames = [_frames(mixer, name, network) for name in network.instruments]
        mask = pad_sequence([torch.ones(len(own), 1) for own in frames], True).mT
        network.set_templates(
            model(pad_sequence(frames, True).mT.to(run.device), mask=mask.to(run.device)).W
        )
        if not check_count("epochs", self.epochs, 0):
            return Trained(network, {"instruments": list(network.instruments)})

        return self._tune(
            Unrolling(network, run.optimizer, mixer.length(self.seconds)),
            partial(_takes, mixer, network, self.seconds),
            run,
        )


def _frames(mixer: Mixer, instrument: str, network: Dictionary) -> Tensor:
    """``(frame, freq)``: evenly spaced frames of the instrument's solos, each at the same level."""
    solos = [x for x, e in zip(mixer.solos, mixer.examples, strict=True) if e.label == instrument]
    frames = [network.framing(network.sample_rate).magnitude(solo).T for solo in solos]
    return torch.cat(
        [own[:: 1 + len(own) * len(solos) // _FRAMES] / (own.mean() + 1e-20) for own in frames]
    )


def _takes(
    mixer: Mixer, network: InstrumentModel, seconds: float, rng: Random, batch: int, size: int
) -> list[Tensor]:
    """A batch for `Unrolling`."""
    takes, labels = mixer.draw(rng, size, seconds, batch)
    return [*takes, torch.tensor([network.indices(own) for own in labels])]
