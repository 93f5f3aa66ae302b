"""What a separator learns of a recording, as a value that can be applied to any piece of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.dsp.segments import Segments
from torchsep.separation.parts import JoinedParts, Mixture, Parts, WaveParts, source_names

Split = Callable[[Mixture], Parts]


@dataclass(frozen=True)
class Contents:
    """What one recording of a batch gets. Any further parts of the batch are silent for it.

    Attributes:
        names: Of its stems.
        labels: What each holds, if the method knows.
        route: The one that it took, if the method has routes.
    """

    names: tuple[str, ...]
    labels: tuple[str, ...] | None = None
    route: str | None = None


@dataclass(frozen=True)
class Plan:
    """How to split a batch of recordings.

    Attributes:
        names: Of the parts.
        apply: Splits any piece of them, so that no part changes its meaning. It changes nothing.
        fitted: Splits the mixture that the plan was fitted to, where the fit has done that already.
        named: Whether the `names` say what the parts hold.
        contents: Those of each recording, if they differ from what `names` and `named` say.
        segments: Those of its network, which a long recording's pieces should follow.
        ungrouped: Gives the plan of the components that its parts are made of, if there are any.
    """

    names: tuple[str, ...]
    apply: Split
    fitted: Split | None = None
    named: bool = False
    contents: tuple[Contents, ...] = ()
    segments: Segments | None = None
    ungrouped: Callable[[Mixture], "Plan"] | None = None

    @classmethod
    def of(cls, parts: Parts, apply: Split) -> "Plan":
        """That of a fit which has given these `parts`."""
        return cls(parts.names, apply, lambda _: parts)

    def parts(self, mixture: Mixture) -> Parts:
        """Those of the `mixture` that it was fitted to."""
        return (self.fitted or self.apply)(mixture)

    def components(self, mixture: Mixture) -> "Plan":
        """The plan for the parts before any were joined."""
        return self.ungrouped(mixture) if self.ungrouped else self

    def content(self, item: int) -> Contents:
        if self.contents:
            return self.contents[item]
        return Contents(self.names, self.names if self.named else None)

    def then(self, step: Callable[[Parts, Mixture], Parts], names: Sequence[str]) -> "Plan":
        """With a further `step`, which makes parts with these `names` of its own."""
        apply = partial(_in_turn, self.apply, step)
        return Plan(tuple(names), apply, self.fitted and partial(_in_turn, self.fitted, step))

    def joined(self, groups: Tensor, names: Sequence[str], *, drops: bool = False) -> "Plan":
        """With its parts added up; see `JoinedParts`."""
        plan = self.then(lambda parts, _: JoinedParts(parts, groups, tuple(names), drops), names)
        return replace(plan, segments=self.segments, ungrouped=self.components)

    def owned(self, owners: Sequence[str | None], stems: Sequence[str], like: Tensor) -> "Plan":
        """With each part in the stem that `owners` names for it, or dropped for None.

        `like` has the batch first, and the dtype and device of the parts.
        """
        groups = like.new_tensor([[owner == stem for owner in owners] for stem in stems])
        return self.joined(groups.expand(len(like), -1, -1), stems, drops=None in owners)

    def counted(self, counts: Sequence[int]) -> "Plan":
        """With only so many of its parts for each recording."""
        return replace(self, contents=tuple(Contents(self.names[:count]) for count in counts))


def merged(plans: Sequence[tuple[list[int], Plan]]) -> Plan:
    """One plan for a batch, from a plan for each set of its items.

    Where their names differ the parts are numbered, and an item with fewer gets silent ones.
    """
    if len(plans) == 1:
        return plans[0][1]
    order = [item for items, _ in plans for item in items]
    places = sorted(range(len(order)), key=order.__getitem__)
    contents = [plan.content(item) for items, plan in plans for item in range(len(items))]
    each = {plan.names for _, plan in plans}
    names = each.pop() if len(each) == 1 else source_names(max(map(len, each)))

    def split(splits: list[tuple[list[int], Split]], mixture: Mixture) -> Parts:
        each = (own(mixture.some(items)).render() for items, own in splits)
        audio = [pad(x, (0, 0, 0, 0, 0, len(names) - x.shape[1])) for x in each]
        return WaveParts(torch.cat(audio)[places], names, mixture.sample_rate)

    return Plan(
        names,
        partial(split, [(items, plan.apply) for items, plan in plans]),
        partial(split, [(items, plan.parts) for items, plan in plans]),
        contents=tuple(contents[place] for place in places),
    )


def _in_turn(split: Split, step: Callable[[Parts, Mixture], Parts], mixture: Mixture) -> Parts:
    return step(split(mixture), mixture)
