"""Train separators for known instruments, on mixtures made on the fly from their solos."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from random import Random
from statistics import mode
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from torchsep.dsp.stft import magnitude
from torchsep.errors import InputError, check_count, check_number
from torchsep.factor.nmf import NMF
from torchsep.networks.dictionary import Dictionary, InstrumentModel
from torchsep.networks.masker import Masker
from torchsep.separation.parts import unit_sum
from torchsep.training.examples import read_examples
from torchsep.training.mixtures import Mixer
from torchsep.training.recipe import Recipe, Run, Trained

#: Frames kept of each instrument for its templates, about 90 s. More would only cost time.
_FRAMES = 8192


@dataclass
class Mixtures:
    """A dataset of new mixtures for each epoch. All in a batch have as many sources.

    A batch is what `finish` makes of the sources ``(batch, source, 1, time)``, and the index of
    each source's instrument.
    """

    mixer: Mixer
    instruments: Sequence[str]
    count: int
    seconds: float
    seed: int
    finish: Callable[[Tensor], Sequence[Tensor]] | None = None
    epoch: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitems__(self, indices: list[int]) -> list[Tensor]:
        rng = Random(f"{self.seed} {self.epoch} {indices}")
        size = rng.choice([2, 3, 3, 4, 4])
        sources, labels = zip(
            *(self.mixer.draw(rng, size, self.seconds) for _ in indices), strict=True
        )
        instruments = torch.tensor(
            [[self.instruments.index(name) for name in own] for own in labels]
        )
        stacked = torch.stack(sources)
        return [*(self.finish(stacked) if self.finish else [stacked]), instruments]


@torch.no_grad()
def band_statistics(network: Masker, sources: Tensor) -> list[Tensor]:
    """All that a band-wise mask's SI-SDR depends on, so that training needs no inverse STFT.

    They are, as ``(batch, [source,] frame, band)``: the mixture's magnitude and power, its product
    with each source, and each source's power.
    """
    spectra = network.framing(network.sample_rate)(sources[:, :, 0]).mT
    mixture = spectra.sum(1)
    level = magnitude(mixture)
    pooling = network.scale(level.mT, network.sample_rate).mT
    cross = spectra.real * mixture.real[:, None] + spectra.imag * mixture.imag[:, None]
    powers = (level.square(), cross, magnitude(spectra).square())
    return [level @ pooling, *(x @ unit_sum(pooling) + 1e-12 for x in powers)]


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
        examples = [*run.examples, *run.extra]
        rate = mode(audio.sample_rate for audio in read_examples(examples))
        instruments = sorted({example.label for example in examples})
        if self.epochs and len(instruments) < 2:
            raise InputError(
                f"{examples[0].path.parent}: one instrument makes no mixture; add another"
            )
        settings = {"instruments": instruments, "sample_rate": rate, "framing": self.framing}
        return Mixer.of(examples, rate, **self.variation), settings

    def _tune(self, system: Any, mixer: Mixer, run: Run, finish: Any = None) -> Trained:
        from torchsep.training.system import Data

        network: InstrumentModel = system.network
        count, seconds = (
            check_count("mixtures", self.mixtures),
            check_number("seconds", self.seconds, 0.2, 60),
        )
        mixtures = Mixtures(mixer, network.instruments, count, seconds, run.seed, finish)
        data = Data(
            mixtures, None, check_count("batch_size", self.batch_size), run.settings["workers"]
        )
        history = run.fit(system, data, self.epochs, "final")
        metrics = {
            "instruments": list(network.instruments),
            "training_si_sdr": history["SI-SDR"][-1],
        }
        return Trained(network, metrics, {"final": history})


@dataclass(frozen=True)
class MaskerRecipe(SeparatorRecipe):
    """Train a `Masker` of this many `bands` and `hidden` units."""

    bands: int
    hidden: int

    def train(self, run: Run) -> Trained:
        from torchsep.training.systems import Masking

        mixer, settings = self._mixer(run)
        network = Masker(bands=self.bands, hidden=self.hidden, **settings)
        return self._tune(
            Masking(network, run.optimizer), mixer, run, partial(band_statistics, network)
        )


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

        from torchsep.training.systems import Unrolling

        return self._tune(Unrolling(network, run.optimizer), mixer, run)


def _frames(mixer: Mixer, instrument: str, network: Dictionary) -> Tensor:
    """``(frame, freq)``: evenly spaced frames of the instrument's solos, each at the same level."""
    solos = [x for x, e in zip(mixer.solos, mixer.examples, strict=True) if e.label == instrument]
    frames = [network.framing(network.sample_rate).magnitude(solo).T for solo in solos]
    return torch.cat(
        [own[:: 1 + len(own) * len(solos) // _FRAMES] / (own.mean() + 1e-20) for own in frames]
    )
