"""Separators made of other separators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor, nn

from torchsep.dsp.octave import OctaveBank
from torchsep.errors import SettingError, check_choice
from torchsep.separation.factorisation.grouping import Grouping, TimbreGrouping
from torchsep.separation.parts import Components, Mixture, Parts, WaveParts
from torchsep.separation.separator import Separator


class Bands(Separator):
    """The bands of an `OctaveBank`, from ``band1``, the lowest, up."""

    def __init__(self, bands: int = 6) -> None:
        super().__init__()
        self.bank = OctaveBank(bands)

    @property
    def takes_padding(self) -> bool:
        return True

    def split(self, mixture: Mixture) -> Parts:
        names = tuple(f"band{index + 1}" for index in range(self.bank.bands))
        return WaveParts(
            self.bank(mixture.waveform).transpose(1, 2),
            names,
            mixture.sample_rate,
            split=self.split,
        )


@dataclass(frozen=True)
class CascadeParts(Parts):
    """The parts of every branch, branch by branch, and then those that were not split again.

    Attributes:
        stage: The parts of the first stage.
        chosen: Which of them were split again.
        branches: Their parts, as a batch of ``batch · len(chosen)`` items.
        unsplit: The others.
    """

    stage: Parts
    chosen: list[int]
    branches: Parts
    unsplit: WaveParts
    names: tuple[str, ...]

    @classmethod
    def of(
        cls, mixture: Mixture, stage: Parts, chosen: list[int], split: Callable[[Mixture], Parts]
    ) -> "CascadeParts":
        """Apply `split` to the `chosen` parts of `stage`."""
        audio = mixture.branch(stage.render()).waveform.unflatten(0, (-1, len(stage.names)))
        kept = [index for index in range(len(stage.names)) if index not in chosen]
        branches = split(mixture.branch(audio[:, chosen]))
        unsplit = WaveParts(
            audio[:, kept], tuple(stage.names[i] for i in kept), mixture.sample_rate
        )
        names = [f"{stage.names[index]}-{name}" for index in chosen for name in branches.names]
        return cls(stage, chosen, branches, unsplit, (*names, *unsplit.names))

    @property
    def count(self) -> int:
        return len(self.chosen)

    def again(self, mixture: Mixture) -> Parts:
        return self.of(mixture, self.stage.again(mixture), self.chosen, self.branches.again)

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
        self.learns = first.learns or then.learns or sources is not None

    @property
    def takes_padding(self) -> bool:
        return self.first.takes_padding and self.then.takes_padding

    def split(self, mixture: Mixture) -> Parts:
        stage = self.first.split(mixture)
        only = {check_choice("only", str(name), stage.names) for name in self.only or stage.names}
        chosen = [index for index, name in enumerate(stage.names) if name in only]
        parts: Parts
        parts = cascade = CascadeParts.of(mixture, stage, chosen, self.then.split)
        if self.merge:
            labels = [*cascade.branches.names * len(chosen), *cascade.unsplit.names]
            parts = parts.joined(labels, list(dict.fromkeys(labels)), like=mixture.waveform)
        return parts if self.sources is None else self.grouping(parts, mixture, self.sources)


class Average(Separator):
    """The mean of several separators that name their parts alike, whose errors partly cancel."""

    def __init__(self, separators: Mapping[str, Separator]) -> None:
        super().__init__()
        self.separators = list(separators.values())
        self.members = nn.ModuleList(self.separators)
        self.learns = any(separator.learns for separator in self.separators)

    @property
    def takes_padding(self) -> bool:
        return all(separator.takes_padding for separator in self.separators)

    def stem_names(self) -> tuple[str, ...] | None:
        return self.separators[0].stem_names()

    def split(self, mixture: Mixture) -> Parts:
        return averaged([separator.split for separator in self.separators], mixture)


def averaged(splits: Sequence[Callable[[Mixture], Parts]], mixture: Mixture) -> Parts:
    """The mean of what each of `splits` makes of the mixture."""
    results = [split(mixture) for split in splits]
    names = results[0].names
    if any(sorted(parts.names) != sorted(names) for parts in results):
        raise SettingError("separators can be averaged only if their parts have the same names")
    each = [parts.render()[:, [*map(parts.names.index, names)]] for parts in results]
    audio = torch.stack(each).mean(0)
    again = partial(averaged, [parts.again for parts in results])
    return WaveParts(audio, names, mixture.sample_rate, split=again)
