"""The default method: listen to each recording, and pick the separator that suits it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from hydra.utils import get_object
from torch import nn

from torchsep import config
from torchsep.errors import SettingError, check_choice
from torchsep.separation.microphones.refinement import SpatialRefinement
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.routing.gathering import Branch, GatheredParts
from torchsep.separation.routing.screening import Screen
from torchsep.separation.separator import Separator

#: Gives for each item something false, or else what it heard. It may use the route's networks.
Test = Callable[[Any, Mixture], Sequence[object]]


@dataclass(frozen=True)
class Route:
    """A `separator`, for the recordings that pass the test `when`. Without one it takes all."""

    separator: Separator
    when: Test | None = None


class Router(Separator):
    """Each recording takes the first of the `routes` that it passes the test of, or the last.

    The `screen` spares it the first tests, if it would surely fail them. Where it suits,
    `microphones` then refines the stems.
    """

    def __init__(
        self,
        routes: Mapping[str, Route],
        microphones: SpatialRefinement | None = None,
        screen: Screen | None = None,
    ) -> None:
        super().__init__()
        self.routes, self.microphones, self.screen = dict(routes), microphones, screen
        self.separators = nn.ModuleList(route.separator for route in routes.values())
        self.last = [*routes][-1]
        self.learns = len(routes) > 1 or routes[self.last].separator.learns

    @property
    def takes_padding(self) -> bool:
        return all(route.separator.takes_padding for route in self.routes.values())

    def stem_names(self) -> tuple[str, ...] | None:
        return self.routes[self.last].separator.stem_names()

    def split(self, mixture: Mixture) -> Parts:
        waiting, branches = [*range(len(mixture.waveform))], []
        spared = self.screen([*self.routes][:-1], mixture) if self.screen else [0] * len(waiting)
        for place, (name, route) in enumerate(self.routes.items()):
            tried = [item for item in waiting if spared[item] <= place]
            heard: Sequence[object] = [True] * len(tried)
            if tried and route.when and name != self.last:
                heard = route.when(route.separator, mixture.some(tried))
            if taken := [item for item, own in zip(tried, heard, strict=True) if own]:
                theirs = replace(mixture.some(taken), heard=tuple(filter(None, heard)))
                branches.append(Branch(taken, route.separator.split(theirs), name))
                waiting = [item for item in waiting if item not in taken]
        # Whatever the route, ``groups`` and ``save_components`` mean the last one's components.
        last = self.routes[self.last].separator
        finest = cache(lambda: last.split(mixture).finest())
        parts = GatheredParts(branches, mixture, None if branches[0].route == self.last else finest)
        if self.microphones and len(parts.names) > 1 and (items := self.microphones.suits(mixture)):
            return replace(parts, refined=items, refine=self.microphones)
        return parts


def from_config(
    routes: Mapping[str, Any],
    route: str | None = None,
    microphones: Any = None,
    screen: Any = None,
    **shared: Any,
) -> Router:
    """The router of ``conf/method/auto.yaml``. Only the routes that may be taken are built.

    Args:
        routes: Each has a `separator`, and `when`, or the settings that select it once `given`.
        route: The one to take without listening.
        microphones: See `Router`. It is left out where the stems get another phase.
        screen: See `Router`.
        **shared: The keys that the routes refer to.
    """
    selected = [name for name, own in routes.items() if any(own.get("given", ()))]
    names = [name for name, own in routes.items() if "given" not in own]
    if route is not None:
        names = [check_choice("route", route, routes)]
    elif selected:
        names = selected[:1]
    elif not _listens(shared):
        names, microphones = names[-1:], None
    if names == ["pitched"] and shared.get("pitched") is None:
        raise SettingError("route=pitched needs method.pitched; leave one of them out")
    build = partial(_built, {})
    chosen = {n: Route(build(routes[n]["separator"]), build(routes[n].get("when"))) for n in names}
    microphones = None if shared.get("phase") else microphones
    return Router(chosen, build(microphones), build(screen) if len(chosen) > 1 else None)


def _built(made: dict[str, Any], settings: Any) -> Any:
    """As `config.instantiate`, but routes share what they have in common, such as a network."""
    own = isinstance(settings, dict) and str(settings.get("_target_")).startswith("torchsep.")
    if not own or any(key[0] == "_" for key in settings.keys() - {"_target_"}):
        return config.instantiate(settings) if "_target_" in repr(settings) else settings
    if (key := repr(settings)) not in made:
        arguments = {name: _built(made, x) for name, x in settings.items() if name != "_target_"}
        try:
            made[key] = get_object(settings["_target_"])(**arguments)
        except (TypeError, ImportError):  # Hydra names the key that is at fault
            made[key] = config.instantiate(settings)
    return made[key]


def _listens(shared: Mapping[str, Any]) -> bool:
    """Another grouping, ``sources=null`` and ``method.pitched=null`` all ask to factorise."""
    learned = str((shared.get("grouping") or {}).get("_target_")).endswith("LearnedGrouping")
    return learned and all(shared.get(key) is not None for key in ("pitched", "sources"))
