"""The tests by which ``conf/method/auto.yaml`` picks a route."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch

from torchsep.dsp.segments import excerpts
from torchsep.labels.notes import Notes
from torchsep.separation.neural.multistem import Multistem
from torchsep.separation.parts import Mixture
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
        assert isinstance(route.separator, Multistem)
        rate, size = mixture.sample_rate, round(self.seconds * mixture.sample_rate)
        heard = excerpts(mixture.waveform.detach(), mixture.sizes, self.count, size).flatten(2)
        shares = route.separator.shares(heard, rate)

        def share(names: str) -> torch.Tensor:
            return torch.stack([shares[name] for name in names.split("+")]).sum((0, 2))

        passed = [share(names) >= least for names, least in self.least.items()]
        passed += [share(names) <= most for names, most in self.most.items()]
        found: list[bool] = torch.stack(passed).all(0).tolist()
        return found


class HearsTune:
    """The notes of each item in which pitched instruments play."""

    def __call__(self, route: Players, mixture: Mixture) -> Sequence[Notes | None]:
        return route.pitched.hear_all(mixture)
