"""Train the network that groups components, on random mixtures whose sources are known."""

from dataclasses import dataclass
from functools import partial
from random import Random
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, pad

from torchsep.dsp.scales import MelFrequency
from torchsep.errors import InputError
from torchsep.factor import NMF, NTF
from torchsep.networks.affinity import AffinityNetwork
from torchsep.separation.cascade import Bands, Cascade
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.learned_grouping import features
from torchsep.separation.oracles import OracleGrouping
from torchsep.separation.parts import Mixture, WaveParts, source_names, unit_sum
from torchsep.separation.separator import Separator
from torchsep.training.recipe import Recipe, Run, Trained
from torchsep.training.separation.mixtures import Drawn, Mixer
from torchsep.training.system import Batch, Data, Rows, System

_RATE = 44100
_RANK = 24  # every example is padded to this many components
_AT_ONCE = 16  # mixtures, on a GPU


class Pairing(System):
    """Batches are an `AffinityNetwork`'s input, each pair's chance of one source, and weights."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        *features, targets, weights = batch
        losses = binary_cross_entropy_with_logits(
            self.network(*features), targets, reduction="none"
        )
        return {"loss": (weights[:, None] @ losses @ weights[..., None]).mean()}


@dataclass(frozen=True)
class GroupingRecipe(Recipe):
    """Factorise `mixtures` random mixtures once, and learn from them for `epochs`."""

    width: int
    depth: int
    mixtures: int
    epochs: int
    batch_size: int

    def train(self, run: Run) -> Trained:

        examples = [*run.examples, *run.extra]
        if len({example.label for example in examples}) < 2:
            raise InputError(
                f"{examples[0].path.parent}: one instrument makes no mixture; add another"
            )
        jobs = run.batches("mixtures", self.mixtures, _AT_ONCE)
        drawn = partial(_drawn, Mixer.of(examples, _RATE, stereo=0.25))
        described = run.cached(drawn, jobs, ["grouping", run.solos], "Factorising", then=_described)

        torch.manual_seed(run.seed)
        network = AffinityNetwork(width=self.width, depth=self.depth)
        rows = Rows(*(torch.cat(column) for column in zip(*described, strict=True)))
        history = run.fit(
            Pairing(network, run.optimizer), Data(rows, None, self.batch_size), self.epochs, "final"
        )
        return Trained(network, {"training_loss": history["loss"][-1]}, {"final": history})


def _drawn(mixer: Mixer, job: tuple[str, int]) -> list[Any]:
    """A batch of mixtures, and what factorises it."""
    rng = Random(job[0])
    drawn = Drawn.of(mixer, job, rng.choice([2, 2, 2, 3, 3, 3, 4, 4, 5]), rng.uniform(5, 11))
    return [drawn, _separator(rng, rng.getrandbits(24), stereo=drawn.takes[-1].shape[-1] > 1)]


def _described(device: torch.device, job: list[Any]) -> list[Any]:
    """A `Pairing` batch, as arrays."""
    sources, separator = job[0].sources(device), job[1].to(device)
    mixture = Mixture(
        sources.sum(1), _RATE, WaveParts(sources, source_names(sources.shape[1]), _RATE)
    )
    parts = separator.split(mixture)
    singles, pairs, shares = features(parts.components, _RATE)
    ownership = OracleGrouping().ownership(parts, mixture)
    # A component matters by its share of the mixture, and by its share of its own source.
    weights = unit_sum(unit_sum(unit_sum(ownership.mT).sum(1)) + shares)
    same, extra = unit_sum(ownership) @ unit_sum(ownership).mT, (0, _RANK - shares.shape[1])
    padded = pad(singles, (0, 0, *extra)), pad(pairs, (0, 0, *extra, *extra)), pad(shares, extra)
    return [x.numpy(force=True) for x in (*padded, pad(same, 2 * extra), pad(weights, extra))]


def _separator(rng: Random, seed: int, *, stereo: bool) -> Separator:
    """Mostly as ``method=auto`` factorises, and sometimes band by band."""
    if rng.random() < 0.06:
        model = NMF(rng.randint(2, _RANK // 6), iterations=40, extrapolate=True, seed=seed)
        return Cascade(Bands(6), Factorise(model, scale=MelFrequency()))
    rank = rng.choice([_RANK // 2, _RANK, _RANK, _RANK])
    kind = NTF if stereo else NMF
    return Factorise(
        kind(rank, beta=0.5, iterations=60, extrapolate=True, seed=seed), scale=MelFrequency()
    )
