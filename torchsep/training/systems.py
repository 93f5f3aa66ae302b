"""The loss of each kind of network."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, one_hot

from torchsep.metrics.sisdr import si_sdr
from torchsep.networks.classifiers import Classifier
from torchsep.networks.dictionary import Dictionary
from torchsep.networks.masker import Masker
from torchsep.networks.refiner import Refiner
from torchsep.separation.informed import Supervised
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import Mixture
from torchsep.training.levenberg import LevenbergMarquardt
from torchsep.training.system import Batch, System

# Past this SI-SDR a source earns no more, so that the easy ones do not take all the effort.
_ENOUGH_DB = 30


class Classification(System):
    """Batches are windows, their classes and their weights."""

    network: Classifier

    def __init__(
        self, network: Classifier, optimizer: Callable[..., Any], *, loss: str, keep_best: bool
    ) -> None:
        super().__init__(network, optimizer, keep_best=keep_best)
        self.loss = loss
        self.second_order = isinstance(optimizer(network.parameters()), LevenbergMarquardt)

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        values, labels, weights = batch
        values = self.network.vary(values) if self.training else values
        logits = self.network(values)
        if self.loss == "cross_entropy":
            losses = cross_entropy(logits, labels, reduction="none", label_smoothing=0.05)
        else:
            targets = one_hot(labels, logits.shape[-1]).to(logits)
            losses = (self.network.outputs(logits) - targets).square().sum(-1)
            if self.training and isinstance(
                optimizer := self.trainer.optimizers[0], LevenbergMarquardt
            ):
                optimizer.observe(self._residual, values, targets, weights)
        return {
            "loss": (losses * weights).mean(),
            "accuracy": (logits.argmax(-1) == labels).float().mean(),
        }

    def _residual(
        self, weights: list[Tensor], values: Tensor, target: Tensor, weight: Tensor
    ) -> Tensor:
        named = dict(zip(dict(self.network.named_parameters()), weights, strict=True))
        logits = torch.func.functional_call(self.network, named, values)
        return (self.network.outputs(logits) - target) * weight.sqrt()


class Pairing(System):
    """Batches are an `AffinityNetwork`'s input, each pair's chance of one source, and weights."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        *features, targets, weights = batch
        losses = binary_cross_entropy_with_logits(
            self.network(*features), targets, reduction="none"
        )
        return {"loss": (weights[:, None] @ losses @ weights[..., None]).mean()}


class Masking(System):
    """Batches are each source's power in each band, the mixture's, and the instruments."""

    network: Masker

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        sources, power, instruments = batch
        playing = self.network.playing(instruments)
        if self.training:  # it must also work when it is not told
            playing = playing * (torch.rand_like(playing[:, :1]) > 0.15)
        heard = self.network(power, playing)
        masks = self.network.logits(heard, instruments).softmax(1)
        # The SI-SDR of masked sources that are uncorrelated, which needs no inverse STFT.
        total = sources.sum(1, keepdim=True)
        explained = (masks * sources).sum((2, 3)).square() / sources.sum((2, 3)) + 1e-12
        error = ((masks.square() * total).sum((2, 3)) - explained).relu()
        score = -10 * (error / explained + 10 ** (-_ENOUGH_DB / 10)).log10()

        # Naming the owner of each loud band, among all instruments, teaches it to know them.
        logits = self.network.logits(heard.every(6), self.network.everyone(len(power)))
        own = logits.log_softmax(1).take_along_dim(instruments[..., None, None], 1)
        loudness = sources[:, :, ::6] / total[:, :, ::6].sqrt()
        naming = -(own * loudness).sum((1, 2, 3)) / loudness.sum((1, 2, 3))
        return {"loss": 2 * naming.mean() - score.mean(), "SI-SDR": score.mean()}


class Refining(System):
    """Learns from a random stretch of `frames` of each batch.

    Batches are the power of the blind stems and of the mixture, the ideal masks and each blind
    stem's squared error; then descriptions of other stems, and their instruments.
    """

    network: Refiner

    def __init__(self, network: Refiner, optimizer: Callable[..., Any], frames: int) -> None:
        super().__init__(network, optimizer)
        self.frames = frames

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        stems, mixture, ideal, errors, descriptions, owners = batch
        start = int(torch.randint(stems.shape[2] - self.frames + 1, ()))
        cues, stretch = self.network.cues(stems, mixture), slice(start, start + self.frames)

        def error(masks: Tensor) -> Tensor:
            """As a share of the blind error, were all like this stretch. Some cannot be removed."""
            own = (mixture[:, :, stretch] * (masks - ideal[:, :, stretch]).square()).sum((2, 3))
            return own * stems.shape[2] / self.frames / errors + 0.7

        blind, refined = error(cues[0][:, :, stretch].exp()), error(self.network(cues, stretch))
        gain = 10 * (blind / refined).log10().mean()
        naming = cross_entropy(self.network.name(descriptions), owners, label_smoothing=0.1)
        return {"loss": naming - gain, "gain in dB": gain}

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """A stretch that blind separation got all wrong must not undo the others."""
        torch.nn.utils.clip_grad_norm_(self.parameters(), 2)


class Unrolling(System):
    """Tunes a dictionary through its own NMF. Batches are sources and their instruments."""

    network: Dictionary

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        sources, instruments = batch
        separator = Supervised(
            self.network, instruments=self.network.instruments[: sources.shape[1]]
        )
        spectrum = Spectrum(Mixture(sources.sum(1), self.network.sample_rate), self.network.framing)
        score = si_sdr(separator.extract(spectrum, instruments).render(), sources)
        return {"loss": -score.clamp_max(_ENOUGH_DB).mean(), "SI-SDR": score.mean()}
