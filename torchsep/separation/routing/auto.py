"""The default method, as ``conf/method/auto.yaml`` describes it."""

from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

from torchsep.config import check_sources
from torchsep.errors import SettingError, check_choice
from torchsep.separation.cascade import Cascade
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.microphones.refinement import SpatialRefinement
from torchsep.separation.naming import Selection
from torchsep.separation.neural.vocals import Vocals
from torchsep.separation.pitched.players import Players
from torchsep.separation.routing.bands import Band
from torchsep.separation.routing.counting import Counted
from torchsep.separation.routing.listening import Listener
from torchsep.separation.routing.router import Router
from torchsep.separation.separator import Separator

_ROUTES = "scored", "informed", "song", "pitched", "kit", "percussion"
_SONG, _KIT = {"vocals", "drums", "bass", "other"}, {"kick", "snare", "toms", "hi_hat", "cymbals"}


def auto(
    *,
    sources: int | str | None,
    route: str | None,
    given: Mapping[str, Any],
    classifier: str,
    song: Callable[[], Separator],
    kit: Callable[..., Separator],
    pitched: Callable[[], Any] | None,
    scored: Callable[[], Separator],
    informed: Callable[..., Separator],
    microphones: SpatialRefinement | None,
    **factorising: Any,
) -> Router:
    """The router, with only the routes that may be taken. Each argument is a key of that config.

    `given` holds the top-level keys that decide the route.
    """
    fixed = 2 if sources is None else sources  # for a route that cannot count
    counting = "auto" if sources is None else sources
    learned = isinstance(factorising["grouping"], LearnedGrouping)
    percussion = Factorise(sources=counting if learned else fixed, **factorising)
    song, kit = cache(song), cache(kit)

    def counted_kit() -> Counted:
        merge = {"cymbals": "hi_hat", "toms": "snare", "hi_hat": "snare", "snare": "kick"}
        return Counted(kit(), check_sources(counting), merge=merge, divide="toms", by=percussion)

    def counted_song() -> Counted:
        return Counted(
            song(),
            check_sources(counting),
            merge={"bass": "other", "drums": "other", "vocals": "other"},
            called={"accompaniment": ["drums", "bass", "other"], "other": ["bass", "other"]},
            divide="drums",
            by=counted_kit(),
        )

    @cache
    def players() -> Players:
        if pitched is None:
            raise SettingError("route=pitched needs method.pitched; leave one of them out")
        return Players(pitched(), percussion, sources=counting)

    build: dict[str, Callable[[], Separator]] = {
        "scored": scored,
        "informed": lambda: informed(Factorise(sources=fixed, **factorising), sources=fixed),
        "song": song if sources is None else counted_song,
        "pitched": players,
        "kit": kit if sources is None else counted_kit,
        "percussion": lambda: percussion,
    }
    microphones = None if factorising["phase"] else microphones
    wanted = () if given["label"] else Selection.of(given["keep"], given["remix"]).wanted

    if route is not None:
        route = check_choice("route", route, _ROUTES)
    elif given["score"]:
        route = "scored"
    elif given["instruments"] or given["checkpoint"]:
        route = "informed"
    elif given["groups"] is not None or pitched is None or not learned:
        route, microphones = "percussion", None
    elif routes := _making(wanted, song, kit):
        kinds: dict[str, str] = {
            name: name if name in routes else "song" for name in ("kit", "song")
        }
        kinds |= dict.fromkeys(("band", "pitched"), "song") | {"percussion": kinds["kit"]}
        choose = Listener(classifier, kinds) if len(routes) > 1 else None
        return Router(routes, choose, microphones=microphones, factorisation=percussion)
    if route is not None:
        return Router({route: build[route]()}, microphones=microphones)

    routes = {name: build[name]() for name in _ROUTES[2:]}
    kinds = {name: name for name in routes} | {"band": "song"}
    choose = Listener(classifier, kinds, song())
    if isinstance(counted := routes["song"], Counted):
        routes["song"] = Band(counted, players(), choose.singer)
    return Router(routes, choose, microphones=microphones, factorisation=percussion)


def _making(
    stems: Collection[str], song: Callable[[], Separator], kit: Callable[[], Separator]
) -> dict[str, Separator]:
    """The routes that give all these `stems` of any recording, if there are any."""
    if stems and set(stems) <= _SONG:
        return {"song": song()}
    if stems and set(stems) <= {"vocals", "accompaniment"}:
        return {"song": Vocals()}
    if stems and set(stems) <= _SONG - {"drums"} | _KIT:
        return {"song": Cascade(song(), kit(), only="drums", merge=True), "kit": kit()}
    return {}
