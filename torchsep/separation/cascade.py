"""Separators made of other separators."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor, nn

from torchsep.dsp.octave import OctaveBank
from torchsep.dsp.segments import Segments, trimmed
from torchsep.errors import SettingError, check_choice
from torchsep.separation.factorisation.grouping import Grouping, TimbreGrouping
from torchsep.separation.parts import Components, Mixture, Parts, WaveParts
from torchsep.separation.plan import Plan, Split
from torchsep.separation.separator import Planner, Separator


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
        return WaveParts(self.bank(mixture.waveform).transpose(1, 2), names, mixture.sample_rate)


@dataclass(frozen=True)
class CascadeParts(Parts):
    """The parts of every branch, branch by branch, and then those that were not split again.

    Attributes:
        stage: The parts of the first stage.
        count: How many of them were split again.
        branches: Their parts, as a batch of ``batch · count`` items.
        unsplit: The others.
    """

    stage: Parts
    count: int
    branches: Parts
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


class Cascade(Planner):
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

    def fit(self, mixture: Mixture) -> Plan:
        stage = self.first.fit(mixture)
        only = {check_choice("only", str(name), stage.names) for name in self.only or stage.names}
        chosen = [index for index, name in enumerate(stage.names) if name in only]
        plan, branch = cascaded(stage, chosen, self.then.fit, mixture, learns=self.then.learns)
        if self.merge:
            owners = [*branch.names * len(chosen), *plan.names[len(branch.names) * len(chosen) :]]
            plan = plan.owned(owners, list(dict.fromkeys(owners)), mixture.waveform)
        if self.sources is not None:
            return self.grouping.fit(plan, mixture, self.sources)
        return replace(plan, named=stage.named and branch.named)


def cascaded(
    stage: Plan,
    chosen: list[int],
    fit: Callable[[Mixture], Plan],
    mixture: Mixture,
    *,
    learns: bool = True,
) -> tuple[Plan, Plan]:
    """The plan in which the `chosen` parts of `stage` are split again, and the plan that does so.

    `fit` makes the latter. Unless it `learns`, the parts need not be made for it.
    """
    kept, given = [i for i in range(len(stage.names)) if i not in chosen], stage.names

    def rendered(parts: Parts, mixture: Mixture) -> tuple[Mixture, WaveParts]:
        audio = trimmed(parts.render(), mixture.lengths)
        unsplit = WaveParts(audio[:, kept], tuple(given[i] for i in kept), mixture.sample_rate)
        return mixture.branch(audio[:, chosen]), unsplit

    def step(split: Split, parts: Parts, mixture: Mixture) -> Parts:
        branches, unsplit = rendered(parts, mixture)
        return CascadeParts(parts, len(chosen), split(branches), unsplit, names)

    parts = stage.parts(mixture) if learns else None
    branches, unsplit = rendered(parts, mixture) if parts else (mixture, None)
    branch = fit(branches)
    names = (
        *(f"{given[i]}-{own}" for i in chosen for own in branch.names),
        *(given[i] for i in kept),
    )
    plan = stage.then(partial(step, branch.apply), names)
    if parts and unsplit:
        whole = CascadeParts(parts, len(chosen), branch.parts(branches), unsplit, names)
        plan = Plan.of(whole, plan.apply)
    return replace(plan, segments=common_segments([stage, branch])), branch


def common_segments(plans: Sequence[Plan]) -> Segments | None:
    """Those that all the `plans` have, if they are the same."""
    return plans[0].segments if len({plan.segments for plan in plans}) == 1 else None


class Average(Planner):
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

    def fit(self, mixture: Mixture) -> Plan:
        plans = [separator.fit(mixture) for separator in self.separators]
        if len({tuple(sorted(plan.names)) for plan in plans}) > 1:
            raise SettingError("separators can be averaged only if their parts have the same names")
        return Plan(
            plans[0].names,
            partial(averaged, [plan.apply for plan in plans]),
            partial(averaged, [plan.parts for plan in plans]) if self.learns else None,
            named=all(plan.named for plan in plans),
            segments=common_segments(plans),
        )


def averaged(splits: Sequence[Split], mixture: Mixture) -> Parts:
    """The mean of what each of `splits` makes of the mixture."""
    results = [split(mixture) for split in splits]
    names = results[0].names
    each = [parts.render()[:, [*map(parts.names.index, names)]] for parts in results]
    return WaveParts(torch.stack(each).mean(0), names, mixture.sample_rate)
