"""Blind components, grouped and named with the help of a trained separator."""

import os
from typing import Any

import torch

from torchsep.networks.checkpoint import load
from torchsep.networks.dictionary import InstrumentModel
from torchsep.separation.informed import Informed, Neural, Supervised
from torchsep.separation.learned import LearnedGrouping
from torchsep.separation.parts import JoinedParts, Mixture, Parts, claims, unit_sum
from torchsep.separation.separator import Separator


class Guided(Separator):
    """The stems that `guide` names, made of the components that `blind` finds.

    A model trained on a few instruments fits another player's badly, but still tells roughly which
    is which. Blind components fit the recording, and have no names. So each component starts with
    the stems whose masks claim it, and is then drawn to those that hold components like it.
    """

    def __init__(self, blind: Separator, guide: Informed[Any]) -> None:
        super().__init__()
        self.blind, self.guide, self.grouping = blind, guide, LearnedGrouping()

    def split(self, mixture: Mixture) -> Parts:
        parts = self.blind.split(mixture).finest()
        with torch.no_grad():
            components, named = parts.components, self.guide.split(mixture)
            heard = components.framing(mixture.sample_rate).magnitude(named.render()).mean(2)
            claimed = unit_sum(claims(components.spectra, components.activations, heard)).mT
            affinity = self.grouping.affinity(components, mixture.sample_rate)
            groups = self.grouping.refine(claimed, affinity, components.shares, prior=claimed)
        return JoinedParts(parts, groups, named.names)


def trained(
    blind: Separator,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    guided: bool | None = None,
    **settings: Any,
) -> Separator:
    """The separator for whichever kind of model `checkpoint` holds; see `Informed`.

    By default the shipped model only guides `blind`, and a user's own works alone.
    """
    network = load(checkpoint or "percussion_masker", InstrumentModel)
    kind: Any = next(kind for kind in (Supervised, Neural) if isinstance(network, kind.kind))
    separator: Informed[Any] = kind(network, **settings)
    return (
        Guided(blind, separator)
        if (checkpoint is None if guided is None else guided)
        else separator
    )
