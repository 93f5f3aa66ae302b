"""Train separators for known instruments, on mixtures made on the fly from their solos."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random
from statistics import mode
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import interpolate
from torch.nn.utils.rnn import pad_sequence

from torchsep.errors import InputError, check_count, check_number
from torchsep.factor.nmf import NMF
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.instruments import InstrumentModel
from torchsep.networks.masker import Masker
from torchsep.training.examples import read_examples
from torchsep.training.mixtures import Mixer
from torchsep.training.recipe import Recipe, Run, Trained, in_parallel

#: Frames kept of each instrument for its templates, about 90 s. More would only cost time.
_FRAMES = 8192
_SESSION_SECONDS = 8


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


def _waveforms(
    mixer: Mixer, network: InstrumentModel, seconds: float, rng: Random, batch: int, size: int
) -> list[Tensor]:
    """A batch for `Unrolling`."""
    sources, labels = zip(*(mixer.draw(rng, size, seconds) for _ in range(batch)), strict=True)
    return [torch.stack(sources), torch.tensor([network.indices(own) for own in labels])]


def _session(mixer: Mixer, network: Masker, seed: str) -> Any:
    """All instruments in one room and tuning: their power ``(instrument, frame, band)``."""
    sources, labels = mixer.draw(Random(seed), len(network.instruments), _SESSION_SECONDS)
    magnitudes = network.framing(network.sample_rate).magnitude(sources[:, 0])
    order = [labels.index(name) for name in network.instruments]
    return network.pool(magnitudes, network.sample_rate)[0][order].numpy()


def _powers(
    sessions: Tensor, widths: Tensor, frames: int, rng: Random, batch: int, size: int
) -> list[Tensor]:
    """A batch for `Masking`, mixed from `sessions` band by band, far quicker than as waveforms."""
    count, known, length, bands = sessions.shape
    instruments = [rng.sample(range(known), min(size, known)) for _ in range(batch)]
    cuts = []
    for own in instruments:
        places = [(rng.randrange(count), rng.randint(0, max(0, length - frames))) for _ in own]
        together = rng.random() < 0.6
        for instrument, (session, start) in zip(
            own, places[:1] * len(own) if together else places, strict=True
        ):
            cuts.append(sessions[session, instrument, start : start + frames])
    generator = torch.Generator().manual_seed(rng.getrandbits(32))
    decibels = 2 * interpolate(
        torch.randn(len(cuts), 1, 8, generator=generator), bands, mode="linear"
    )
    decibels = decibels + 2 * torch.randn(len(cuts), 1, 1, generator=generator)
    sources = (torch.stack(cuts) * 10 ** (decibels / 10) + 1e-10).unflatten(0, (batch, -1))
    # Sources add up in power only on average; the fewer bins a band has, the more they interfere.
    power = sources.sum(1)
    swing = ((power.square() - sources.square().sum(1)).relu() / widths).sqrt()
    power = (power + swing * torch.randn(power.shape, generator=generator)).maximum(0.05 * power)
    kept = bands if rng.random() < 0.85 else rng.randint(bands // 2, bands)  # a lower sample rate
    return [sources[..., :kept], power[..., :kept], torch.tensor(instruments)]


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
        check_number("seconds", self.seconds, 0.2, _SESSION_SECONDS)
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
        from torchsep.training.system import Data

        network: InstrumentModel = system.network
        mixtures = Mixtures(draw, check_count("mixtures", self.mixtures), run.seed)
        data = Data(
            mixtures, None, check_count("batch_size", self.batch_size), run.settings["workers"]
        )
        history = run.fit(system, data, self.epochs, "final")
        metrics = {"instruments": list(network.instruments), "training_loss": history["loss"][-1]}
        return Trained(network, metrics, {"final": history})


@dataclass(frozen=True)
class MaskerRecipe(SeparatorRecipe):
    """Train a `Masker` of this many `bands` and `hidden` units.

    Its mixtures are cut from `sessions`, each a take of every instrument as the `Mixer` varies it.
    """

    bands: int
    hidden: int
    sessions: int

    def train(self, run: Run) -> Trained:
        from torchsep.training.systems import Masking

        mixer, settings = self._mixer(run)
        network = Masker(bands=self.bands, hidden=self.hidden, **settings)
        seeds = run.seeds("sessions", self.sessions)
        played = in_parallel(partial(_session, mixer, network), seeds, "Playing the solos")
        sessions = torch.stack([torch.from_numpy(session.copy()) for session in played])
        stft = network.framing(network.sample_rate)
        widths = network.scale(torch.zeros(stft.n_fft // 2 + 1, 1), network.sample_rate).sum(-1)
        draw = partial(_powers, sessions, widths, network.frames(self.seconds))
        return self._tune(Masking(network, run.optimizer), draw, run)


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

        return self._tune(
            Unrolling(network, run.optimizer),
            partial(_waveforms, mixer, network, self.seconds),
            run,
        )


def _frames(mixer: Mixer, instrument: str, network: Dictionary) -> Tensor:
    """``(frame, freq)``: evenly spaced frames of the instrument's solos, each at the same level."""
    solos = [x for x, e in zip(mixer.solos, mixer.examples, strict=True) if e.label == instrument]
    frames = [network.framing(network.sample_rate).magnitude(solo).T for solo in solos]
    return torch.cat(
        [own[:: 1 + len(own) * len(solos) // _FRAMES] / (own.mean() + 1e-20) for own in frames]
    )
