"""Make as many stems as are asked for out of a fixed set of named ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchsep.filenames import distinct
from torchsep.separation.cascade import cascaded
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.parts import Mixture, source_names, unit_sum
from torchsep.separation.plan import Contents, Plan
from torchsep.separation.separator import Planner, Separator

# The share of the energy below which a stem counts as silent. Of a faint voice, little is found.
_SILENT, FAINT_VOICE = 0.003, 0.0003
#: The share that a lead instrument may leave in the vocals.
LEAK = 0.03


class Counted(Planner):
    """The stems of `separator`, merged or split into `sources`, which are numbered.

    Args:
        separator: One whose stems have fixed names.
        sources: How many to give. None gives those that sound.
        merge: Which stem joins which, in the order in which they give way. Silent ones go first.
        called: The label of a merged stem, by all that it holds. Otherwise the loudest names it.
        divide: The stem that is split further if there are too few.
        by: What splits it.
    """

    def __init__(
        self,
        separator: Separator,
        sources: int | None,
        *,
        merge: Mapping[str, str],
        called: Mapping[str, Sequence[str]] | None = None,
        divide: str,
        by: "Counted | Factorise",
    ) -> None:
        super().__init__()
        self.separator, self.sources = separator, sources
        self.merge, self.divide, self.by = dict(merge), divide, by
        self.called = {frozenset(own): name for name, own in (called or {}).items()}

    @property
    def takes_padding(self) -> bool:
        return self.separator.takes_padding and self.by.takes_padding

    def fit(self, mixture: Mixture) -> Plan:
        return self.fit_into(mixture, self.sources)

    def fit_into(self, mixture: Mixture, count: int | None) -> Plan:
        """As `fit`, for another number of sources."""
        return self.counted(self.separator.fit(mixture), mixture, count)

    def counted(self, plan: Plan, mixture: Mixture, count: int | None) -> Plan:
        """As `fit_into`, from the `plan` of its separator."""
        if count and count > len(plan.names):
            return self._divided(plan, mixture, count)
        parts = plan.parts(mixture)
        merged = [self._merged(own, count) for own in energy_shares(parts.render(), plan.names)]
        size = max(map(len, merged))
        groups = [
            [[name in group for name in plan.names] for group in (*own, *[()] * size)[:size]]
            for own in merged
        ]
        labels = [[self.called.get(frozenset(group), group[0]) for group in own] for own in merged]
        plan = replace(plan, fitted=lambda _: parts)
        return _labelled(
            plan.joined(mixture.waveform.new_tensor(groups), source_names(size)), labels
        )

    def _merged(self, shares: dict[str, float], count: int | None) -> list[list[str]]:
        """The members of each stem, the loudest first."""
        groups, host = {name: [name] for name in shares}, {}
        least = dict.fromkeys(shares, _SILENT) | {"vocals": FAINT_VOICE}
        for name in sorted(self.merge, key=lambda name: shares[name] >= least[name]):
            heard = sum(shares[own] for own in groups[name]) >= least[name]
            if len(groups) > count if count else not heard:
                host[name] = target = self.merge[name]
                while target not in groups:
                    target = host[target]
                groups[target] += groups.pop(name)
        return [sorted(own, key=lambda name: -shares[name]) for own in groups.values()]

    def _divided(self, plan: Plan, mixture: Mixture, count: int) -> Plan:
        others = [name for name in plan.names if name != self.divide]
        wanted = count - len(others)
        fit = partial(self.by.fit_into, count=wanted)
        whole, branch = cascaded(plan, [plan.names.index(self.divide)], fit, mixture)
        labels = [
            distinct([*others, *(branch.content(item).labels or [self.divide] * wanted)])
            for item in range(len(mixture.waveform))
        ]
        # The cascade puts the new parts first.
        groups = torch.eye(count).roll(-wanted, 0).to(mixture.waveform).expand(len(labels), -1, -1)
        return _labelled(whole.joined(groups, source_names(count)), labels)


def energy_shares(stems: Tensor, names: Sequence[str]) -> list[dict[str, float]]:
    """For each item of ``(batch, stem, channel, time)``, by the stems' `names`."""
    shares = unit_sum(stems.detach().square().sum((2, 3))).tolist()
    return [dict(zip(names, own, strict=True)) for own in shares]


def _labelled(plan: Plan, labels: Sequence[Sequence[str]]) -> Plan:
    return replace(
        plan, contents=tuple(Contents(plan.names[: len(own)], (*own,)) for own in labels)
    )
