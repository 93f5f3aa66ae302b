"""The tests by which ``conf/method/auto.yaml`` picks a route."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from torchsep.dsp.segments import excerpts
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.parts import Mixture
from torchsep.separation.pitched.blind import Tune
from torchsep.separation.pitched.players import Players
from torchsep.separation.routing.counting import Counted


@dataclass(frozen=True)
class HearsStems:
    """Whether the route's network finds the stems that it should, in a few loud excerpts.

    Attributes:
        least: The share of the energy that each stem needs. ``a+b`` is two together.
        most: The share that each may have.
        count, seconds: Of the excerpts.
    """

    least: Mapping[str, float] = field(default_factory=dict)
    most: Mapping[str, float] = field(default_factory=dict)
    count: int = 4
    seconds: float = 1.0

    def __call__(self, route: Counted, mixture: Mixture) -> Sequence[bool]:
        found: list[bool] = self._passed(self._shares(route, mixture)).tolist()
        return found

    def _shares(self, route: Counted, mixture: Mixture) -> dict[str, Tensor]:
        assert isinstance(route.separator, Multistem)
        rate, size = mixture.sample_rate, round(self.seconds * mixture.sample_rate)
        heard = excerpts(mixture.waveform.detach(), mixture.sizes, self.count, size).flatten(2)
        return {name: own.sum(1) for name, own in route.separator.shares(heard, rate).items()}

    def _passed(self, shares: Mapping[str, Tensor]) -> Tensor:
        def share(names: str) -> Tensor:
            return torch.stack([shares[name] for name in names.split("+")]).sum(0)

        passed = [share(names) >= least for names, least in self.least.items()]
        passed += [share(names) <= most for names, most in self.most.items()]
        return torch.stack(passed).all(0)


class HearsSong(HearsStems):
    """A cuíca or a saxophone passes for a voice.

    So without a bass the voice must be clearer, and drums must not be hand percussion alone.
    """

    def __call__(self, route: Counted, mixture: Mixture) -> Sequence[bool]:
        shares = self._shares(route, mixture)
        bare = shares["bass"] < 0.02
        passed = self._passed(shares) & ~(bare & (shares["vocals"] < 0.06))
        doubted = passed & bare & (shares["drums"] > 0.15)
        found, doubts = torch.stack([passed, doubted]).tolist()
        if isinstance(route.by, Counted) and (items := [i for i, own in enumerate(doubts) if own]):
            by_hand = self._shares(route.by, mixture.some(items))["percussion"].tolist()
            for item, share in zip(items, by_hand, strict=True):
                found[item] = share < 0.95
        return list(found)


class HearsTune:
    """The notes of each item in which pitched instruments play."""

    def __call__(self, route: Players, mixture: Mixture) -> Sequence[Tune | None]:
        return route.pitched.hear_all(mixture)
