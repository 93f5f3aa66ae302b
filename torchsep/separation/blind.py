"""The two routes that need no song, for those who build their separators in Python."""

import inspect
from typing import Any

from torchsep.factor.model import FactorModel
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.listening import HearsTune
from torchsep.separation.parts import Mixture, Parts
from torchsep.separation.pitched.blind import Pitched
from torchsep.separation.pitched.players import Players
from torchsep.separation.routing import Route, Router

_SETTINGS = [*inspect.signature(Factorise).parameters][1:]


class Blind(Factorise):
    """`Factorise`, behind a `Router` that sends each recording with a tune to `pitched`.

    Args:
        model: See `Factorise`, as for the other `settings`.
        pitched: None factorises everything, as does any grouping but the learned one.
    """

    def __init__(
        self, model: FactorModel[Any], *, pitched: Pitched | None = None, **settings: Any
    ) -> None:
        super().__init__(model, **settings)
        self.pitched = pitched if isinstance(self.grouping, LearnedGrouping) else None

    def split(self, mixture: Mixture) -> Parts:
        if self.pitched is None or self.sources is None:
            return super().split(mixture)
        percussion = Factorise(self.model, **{name: getattr(self, name) for name in _SETTINGS})
        players = Players(self.pitched, percussion, sources=self.sources)
        routes = {"pitched": Route(players, HearsTune()), "percussion": Route(percussion)}
        return Router(routes).split(mixture)
