"""The parts of a batch whose items were not all split alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.labels.notes import Notes
from torchsep.separation.parts import Components, Mixture, Parts, WaveParts


@dataclass(frozen=True)
class Branch:
    """The `parts` of some `items` of a batch, and the `route` that they took."""

    items: list[int]
    parts: Parts
    route: str


@dataclass(frozen=True)
class GatheredParts(Parts):
    """An item with fewer parts than another gets silent ones.

    Attributes:
        branches: Each item of `mixture` is in one.
        components_of: Gives the `finest` parts, if they are not those of the only branch.
        refined: The items whose stems pass through `refine`.
    """

    branches: Sequence[Branch]
    mixture: Mixture
    components_of: Callable[[], Parts] | None = None
    refined: list[int] = field(default_factory=list)
    refine: Callable[[list[int], Tensor, Mixture], Tensor] | None = None

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return max((branch.parts.names for branch in self.branches), key=len)

    @cached_property
    def whole(self) -> Parts:
        if self.refine is None:
            return self._gathered()
        audio = self.refine(self.refined, self._gathered().render(), self.mixture)
        return WaveParts(audio, self.names, self.mixture.sample_rate)

    def _gathered(self) -> Parts:
        if len(self.branches) == 1:
            return self.branches[0].parts
        each = (branch.parts.render() for branch in self.branches)
        audio = [pad(x, (0, 0, 0, 0, 0, len(self.names) - x.shape[1])) for x in each]
        order = [item for branch in self.branches for item in branch.items]
        places = sorted(range(len(order)), key=order.__getitem__)
        return WaveParts(torch.cat(audio)[places], self.names, self.mixture.sample_rate)

    def render(self, groups: Tensor | None = None) -> Tensor:
        return self.whole.render(groups)

    @cached_property
    def components(self) -> Components:
        return self.whole.components

    def again(self, mixture: Mixture) -> Parts:
        return self.follower()(mixture)

    def follower(self) -> Callable[[Mixture], Parts]:
        each = [(own.items, own.parts.follower(), own.route) for own in self.branches]
        finest, refining = self.components_of, (self.refined, self.refine)

        def again(mixture: Mixture) -> Parts:
            branches = [Branch(own, split(mixture.some(own)), name) for own, split, name in each]
            return GatheredParts(
                branches, mixture, finest and cache(lambda: finest().again(mixture)), *refining
            )

        return again

    def finest(self) -> Parts:
        return self.components_of() if self.components_of else self.branches[0].parts.finest()

    def of(self, item: int) -> Branch:
        """The branch of this item, with its place there as its only one of `Branch.items`."""
        branch = next(branch for branch in self.branches if item in branch.items)
        return replace(branch, items=[branch.items.index(item)])

    def played(self) -> Notes | None:
        return self.of(0).parts.played()

    def route(self, item: int = 0) -> str | None:
        return self.of(item).route + "+microphones" * (item in self.refined)

    def labels(self, item: int = 0) -> tuple[str, ...] | None:
        own = self.of(item)
        return own.parts.labels(*own.items)
