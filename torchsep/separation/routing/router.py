"""Listen to each recording, and give it to the separator that suits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from torch import nn

from torchsep.separation.microphones.refinement import SpatialRefinement
from torchsep.separation.parts import Mixture
from torchsep.separation.plan import Plan, merged
from torchsep.separation.separator import Planner, Separator


class Router(Planner):
    """Each recording takes one of the `routes`.

    Args:
        routes: Separators by name.
        choose: Gives the route of each item of a batch. It is not needed for a single route.
        microphones: Refines the stems of the recordings that it suits.
        factorisation: Gives the components, whatever the route. By default, each route does.
    """

    def __init__(
        self,
        routes: Mapping[str, Separator],
        choose: Callable[[Mixture], Sequence[str]] | None = None,
        *,
        microphones: SpatialRefinement | None = None,
        factorisation: Separator | None = None,
    ) -> None:
        super().__init__()
        self.routes, self.choose = dict(routes), choose
        self.separators = nn.ModuleList(routes.values())
        self.microphones, self.factorisation = microphones, factorisation

    @property
    def takes_padding(self) -> bool:
        return all(route.takes_padding for route in self.routes.values())

    def stem_names(self) -> tuple[str, ...] | None:
        each = [route.stem_names() for route in self.routes.values()]
        return None if None in each else tuple(dict.fromkeys(n for own in each for n in own or ()))

    def fit(self, mixture: Mixture) -> Plan:
        taken = self.choose(mixture) if self.choose else [*self.routes] * len(mixture.waveform)
        plans = []
        for name, route in self.routes.items():
            if items := [item for item, own in enumerate(taken) if own == name]:
                plan = route.fit(mixture.some(items))
                contents = (replace(plan.content(item), route=name) for item in range(len(items)))
                plans.append((items, replace(plan, contents=tuple(contents))))
        plan = merged(plans)
        if self.factorisation and {self.routes[name] for name in taken} != {self.factorisation}:
            plan = replace(plan, ungrouped=partial(_components, self.factorisation))
        return self.microphones.fit(plan, mixture) if self.microphones else plan


def _components(separator: Separator, mixture: Mixture) -> Plan:
    return separator.fit(mixture).components(mixture)
