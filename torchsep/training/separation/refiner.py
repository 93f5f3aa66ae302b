"""Train a `Refiner` on what blind separation makes of random mixtures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from torchsep import config
from torchsep.metrics.matching import match_stems
from torchsep.networks.refiner import Refiner
from torchsep.separation.methods import build_separator
from torchsep.separation.parts import source_names
from torchsep.separation.separator import Separator
from torchsep.training.recipe import Run, Trained
from torchsep.training.separation.mixtures import Drawn, Mixer
from torchsep.training.separation.remixing import SeparatorRecipe
from torchsep.training.system import Batch, System

_SEPARATED_SECONDS = 6
_AT_ONCE, _NAMED_AT_ONCE = 16, 64  # mixtures that a GPU separates, and stems in a step


class Refining(System):
    """Learns from a random stretch of `frames` of each batch.

    Batches are the log power of the blind stems and of the mixture, the ideal masks and each blind
    stem's squared error; then descriptions of other stems, and their instruments.
    """

    network: Refiner

    def __init__(self, network: Refiner, optimizer: Callable[..., Any], frames: int) -> None:
        super().__init__(network, optimizer)
        self.frames = frames

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        stems, mixture = (own.float().exp() for own in batch[:2])
        ideal, errors, descriptions, owners = batch[2:]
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


@dataclass(frozen=True)
class RefinerRecipe(SeparatorRecipe):
    """Make `separations` once with ``method=percussion``, and learn from stretches of them."""

    bands: int
    width: int
    separations: int

    def train(self, run: Run) -> Trained:

        mixer, settings = self._mixer(run)
        network = Refiner(bands=self.bands, width=self.width, **settings)
        jobs = run.batches("separations", self.separations, _AT_ONCE)
        shaping = ["refiner", run.solos, self.bands, self.framing, self.variation]
        then = partial(_all_targets, network)
        found = run.cached(partial(_drawn, mixer), jobs, shaping, "Separating", then=then)
        separated = [own[first : first + 6] for own in found for first in range(0, len(own), 6)]

        descriptions, owners = (torch.cat([own[i] for own in separated]) for i in (4, 5))
        network.mean, network.deviation = descriptions.mean(0), descriptions.std(0) + 1e-3
        frames = network.frames(min(self.seconds, _SEPARATED_SECONDS))
        draw = partial(_stretches, separated, descriptions, owners)
        return self._tune(Refining(network, run.optimizer, frames), draw, run)


@cache
def _blind(sources: int) -> Separator:
    """The factorisation that the refiner will follow, whatever `auto` would hear."""
    settings = {"method": "percussion", "sources": sources, "method.coarse": False}
    return build_separator(config.resolved(config.compose("separate", settings)))


def _drawn(mixer: Mixer, job: tuple[str, int]) -> list[Any]:
    return [Drawn.of(mixer, job, Random(job[0]).choice([2, 3, 3, 4, 4, 4]), _SEPARATED_SECONDS)]


def _all_targets(network: Refiner, device: torch.device, job: list[Any]) -> list[Any]:
    """Each mixture's `_targets`, end to end."""
    sources = job[0].sources(device)
    stems = _blind(sources.shape[1]).to(device)(sources.sum(1), network.sample_rate).audio
    return [
        x
        for own in zip(sources, stems, job[0].labels, strict=True)
        for x in _targets(network, *own)
    ]


def _targets(network: Refiner, sources: Tensor, stems: Tensor, labels: list[str]) -> list[Any]:
    """The first four of a `Refining` batch, then descriptions of stems and their instruments."""
    rate = network.sample_rate
    matches = match_stems(stems, source_names(len(stems)), sources, labels)
    stems = stems[[match.stem for match in matches]]

    true, found = (network.framing(rate).whole(x[:, 0]) for x in (sources, stems))
    mixture = true.sum(0, keepdim=True)
    power, pooling = network.pool(mixture.abs(), rate)
    clean, blind = (network.pool(x.abs(), rate)[0] for x in (true, found))
    # The mask that leaves the least error in each band, given the phases.
    ideal = (true * mixture.conj()).real.mT @ pooling.mT / (power + 1e-12)
    errors = network.pool((found - true).abs(), rate)[0].sum((1, 2)) + 1e-3 * clean.sum((1, 2))

    recognisable = [index for index, match in enumerate(matches) if match.si_sdr > 0]
    owners = torch.tensor(network.indices(labels))
    compact = [
        (blind + 1e-12).log().half(),
        (power + 1e-12).log().half(),
        ideal.clamp(-4, 5).half(),
    ]
    described = network.describe(torch.cat([clean, blind[recognisable]]))
    return [
        x.numpy(force=True)
        for x in (*compact, errors, described, owners[[*range(len(owners)), *recognisable]])
    ]


def _stretches(
    separated: list[list[Tensor]],
    descriptions: Tensor,
    owners: Tensor,
    rng: Random,
    batch: int,
    _: int,
) -> list[Tensor]:
    """A batch for `Refining`, of separations with equally many sources."""
    first = rng.choice(separated)
    alike = [own for own in separated if len(own[0]) == len(first[0])]
    chosen = [own[:4] for own in (first, *rng.choices(alike, k=batch - 1))]
    named = rng.choices(range(len(owners)), k=_NAMED_AT_ONCE)
    return [*map(torch.stack, zip(*chosen, strict=True)), descriptions[named], owners[named]]
