"""Separators made of other separators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import torch
from torch import Tensor, nn

from torchsep.dsp.octave import OctaveBank
from torchsep.errors import SettingError, check_choice
from torchsep.separation.grouping import Grouping, TimbreGrouping
from torchsep.separation.parts import Components, Mixture, Parts, WaveParts
from torchsep.separation.separator import Separator


class Bands(Separator):
    """The bands of an `OctaveBank`, from ``band1``, the lowest, up."""

    def __init__(self, bands: int = 6) -> None:
        super().__init__()
        self.bank = OctaveBank(bands)

    def split(self, mixture: Mixture) -> Parts:
        names = tuple(f"band{index + 1}" for index in range(self.bank.bands))
        return WaveParts(self.bank(mixture.waveform).transpose(1, 2), names, mixture.sample_rate)


@dataclass(frozen=True)
class CascadeParts(Parts):
    """The parts of every branch, branch by branch, and then those that were not split again.

    `branches` has a batch of ``batch · count`` items.
    """

    branches: Parts
    count: int
    unsplit: WaveParts
    names: tuple[str, ...]

    def render(self, groups: Tensor | None = None) -> Tensor:
        if groups is None:
            return torch.cat([self._side_by_side(self.branches.render()), self.unsplit.audio], 1)
        own, others = groups.tensor_split([self.count * len(self.branches.names)], -1)
        own = own.unflatten(-1, (self.count, -1)).transpose(1, 2).flatten(0, 1)
        audio = self.branches.render(own).unflatten(0, (-1, self.count)).sum(1)
        return audio + self.unsplit.render(others) if self.unsplit.names else audio

    @cached_property
    def components(self) -> Components:
        own = self.branches.components
        tensors = [self._side_by_side(x) for x in (own.spectra, own.activations, own.gains)]
        if self.unsplit.names:
            rest = replace(self.unsplit, framing=own.framing).components
            others = (rest.spectra, rest.activations, rest.gains)
            tensors = [torch.cat(pair, 1) for pair in zip(tensors, others, strict=True)]
        return Components(tensors[0], tensors[1], tensors[2], own.framing)

    def _side_by_side(self, x: Tensor) -> Tensor:
        return x.unflatten(0, (-1, self.count)).flatten(1, 2)


class Cascade(Separator):
    """Split with `first`, then split all of its parts, as one batch, with `then`.

    A part is named after both stages, as in ``band3-percussive``.

    Args:
        first: Any separator.
        then: Any separator.
        only: The parts of `first` to split again. By default, all.
        merge: Add up the parts that `then` gives the same name, and call them that.
        sources: How many stems to join the parts into. None keeps them apart.
        grouping: What joins them.
    """

    def __init__(
        self,
        first: Separator,
        then: Separator,
        *,
        only: Sequence[str | int] | None = None,
        merge: bool = False,
        sources: int | str | None = None,
        grouping: Grouping | None = None,
    ) -> None:
        super().__init__()
        self.first, self.then, self.merge = first, then, merge
        self.only = [only] if isinstance(only, str | int) else only
        self.sources, self.grouping = sources, grouping or TimbreGrouping()

    def split(self, mixture: Mixture) -> Parts:
        stage = self.first.split(mixture)
        audio = stage.render()
        only = {check_choice("only", str(name), stage.names) for name in self.only or stage.names}
        split = [index for index, name in enumerate(stage.names) if name in only]
        kept = [index for index, name in enumerate(stage.names) if name not in only]
        branches = self.then.split(mixture.branch(audio[:, split]))

        unsplit = WaveParts(
            audio[:, kept], tuple(stage.names[i] for i in kept), mixture.sample_rate
        )
        names = [f"{stage.names[i]}-{name}" for i in split for name in branches.names]
        parts: Parts = CascadeParts(branches, len(split), unsplit, (*names, *unsplit.names))
        if self.merge:
            labels = [*branches.names * len(split), *unsplit.names]
            parts = parts.joined(labels, list(dict.fromkeys(labels)), like=audio)
        return parts if self.sources is None else self.grouping(parts, mixture, self.sources)


class Average(Separator):
    """The mean of several separators that name their parts alike, whose errors partly cancel."""

    def __init__(self, separators: Mapping[str, Separator]) -> None:
        super().__init__()
        self.separators = nn.ModuleList(separators.values())

    def split(self, mixture: Mixture) -> Parts:
        results = [cast(Separator, separator).split(mixture) for separator in self.separators]
        if len({parts.names for parts in results}) != 1:
            raise SettingError("separators can be averaged only if their parts have the same names")
        audio = torch.stack([parts.render() for parts in results]).mean(0)
        return WaveParts(audio, results[0].names, mixture.sample_rate)
