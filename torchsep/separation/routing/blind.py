"""The two routes that need no song, for those who build their separators in Python."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from torch.nn.functional import pad

from torchsep.factor.model import FactorModel
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.parts import Mixture, Parts, WaveParts
from torchsep.separation.pitched.blind import Pitched
from torchsep.separation.pitched.players import Players
from torchsep.separation.routing.gathering import Branch, GatheredParts
from torchsep.separation.routing.listening import HearsTune
from torchsep.separation.routing.router import Route, Router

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


class ItemParts(GatheredParts):
    """The parts of a batch whose `items` were each split alone, under the given `names`."""

    def __init__(
        self,
        items: Sequence[Parts],
        mixture: Mixture,
        factorised: Callable[[], Parts],
        names: tuple[str, ...],
    ) -> None:
        length, rate = mixture.waveform.shape[-1], mixture.sample_rate
        audio = [
            pad(x, (0, length - x.shape[-1], 0, 0, 0, len(names) - x.shape[1]))
            for x in (own.render() for own in items)
        ]
        branches = [Branch([n], WaveParts(x, names, rate), "") for n, x in enumerate(audio)]
        super().__init__(branches, mixture, factorised)
