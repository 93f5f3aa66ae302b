"""Make as many stems as are asked for out of a fixed set of named ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import torch

from torchsep.config import check_sources
from torchsep.filenames import distinct
from torchsep.separation.cascade import CascadeParts
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.parts import JoinedParts, Mixture, Parts, source_names, unit_sum
from torchsep.separation.separator import Separator


@dataclass(frozen=True, kw_only=True)
class LabelledParts(JoinedParts):
    """`called` says for each item what its parts hold."""

    called: Sequence[tuple[str, ...]]

    def labels(self, item: int = 0) -> tuple[str, ...]:
        return (*self.called[item], *["silence"] * (len(self.names) - len(self.called[item])))


class Counted(Separator):
    """The stems of `separator`, merged or split into `sources`, which are numbered.

    Args:
        separator: One whose stems have fixed names.
        sources: How many to give. ``"auto"`` gives those that sound.
        merge: Which stem joins which, in the order in which they give way. Silent ones go first.
        called: The label of a merged stem, by all that it holds. Otherwise the loudest names it.
        divide: The stem that is split further if there are too few.
        by: What splits it.
        silence: The share of the energy below which a stem counts as silent.
    """

    def __init__(
        self,
        separator: Separator,
        *,
        sources: int | str,
        merge: Mapping[str, str],
        called: Mapping[str, Sequence[str]] | None = None,
        divide: str,
        by: "Counted | Factorise",
        silence: float = 0.003,
    ) -> None:
        super().__init__()
        self.separator, self.sources = separator, check_sources(sources)
        self.merge, self.divide, self.silence = dict(merge), divide, silence
        self.called = {frozenset(own): name for name, own in (called or {}).items()}
        self.by = by

    @property
    def takes_padding(self) -> bool:
        return self.separator.takes_padding and self.by.takes_padding

    def split(self, mixture: Mixture) -> Parts:
        return self.split_into(mixture, self.sources)

    def split_into(self, mixture: Mixture, count: int | None) -> Parts:
        """As `split`, for another number of sources."""
        parts = self.separator.split(mixture)
        if count and count > len(parts.names):
            return self._divided(parts, mixture, count)
        shares = unit_sum(parts.render().detach().square().sum((2, 3))).tolist()
        merged = [self._merged(dict(zip(parts.names, own, strict=True)), count) for own in shares]
        size = max(map(len, merged))
        groups = [
            [[name in group for name in parts.names] for group in (*own, *[()] * size)[:size]]
            for own in merged
        ]
        called = [
            tuple(self.called.get(frozenset(group), group[0]) for group in own) for own in merged
        ]
        return LabelledParts(
            parts, mixture.waveform.new_tensor(groups), source_names(size), called=called
        )

    def _merged(self, shares: dict[str, float], count: int | None) -> list[list[str]]:
        """The members of each stem, the loudest first."""
        groups, host = {name: [name] for name in shares}, {}
        for name in sorted(self.merge, key=lambda name: shares[name] >= self.silence):
            heard = sum(shares[own] for own in groups[name]) >= self.silence
            if len(groups) > count if count else not heard:
                host[name] = target = self.merge[name]
                while target not in groups:
                    target = host[target]
                groups[target] += groups.pop(name)
        return [sorted(own, key=lambda name: -shares[name]) for own in groups.values()]

    def _divided(self, parts: Parts, mixture: Mixture, count: int) -> Parts:
        others = [name for name in parts.names if name != self.divide]
        wanted = count - len(others)
        split = partial(self.by.split_into, count=wanted)
        whole = CascadeParts.of(mixture, parts, [parts.names.index(self.divide)], split)
        called = [
            distinct([*others, *(whole.branches.labels(item) or [self.divide] * wanted)])
            for item in range(len(mixture.waveform))
        ]
        # The cascade puts the new parts first.
        groups = torch.eye(count).roll(-wanted, 0).to(mixture.waveform).expand(len(called), -1, -1)
        return LabelledParts(whole, groups, source_names(count), called=called)
