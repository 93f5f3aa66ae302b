"""The method for pitched players: a stem for each, and for the drums among them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from torch import Tensor
from torch.nn.functional import pad

from torchsep.config import check_sources
from torchsep.dsp.segments import trimmed
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.parts import Mixture, Parts, WaveParts, source_names
from torchsep.separation.pitched.blind import Pitched
from torchsep.separation.plan import Plan, Split
from torchsep.separation.separator import Planner


class Players(Planner):
    """Split by the notes that are heard.

    Args:
        pitched: Makes a stem of each player, and one of all that has no pitch.
        rest: Splits that one further, if more stems are wanted than there are players.
        sources: How many stems to give, or ``"auto"``.
    """

    def __init__(self, pitched: Pitched, rest: Factorise, *, sources: int | str = 2) -> None:
        super().__init__()
        self.pitched, self.rest, self.sources = pitched, rest, check_sources(sources)

    @property
    def takes_padding(self) -> bool:
        return self.pitched.phase is None

    def fit(self, mixture: Mixture) -> Plan:
        return self.fit_into(mixture, self.sources)

    def fit_into(self, mixture: Mixture, count: int | None) -> Plan:
        """As `fit`, for another number of sources."""
        plan = self.pitched.fit(mixture, count)
        stems = [len(own.names) for own in plan.contents]
        if count is None or min(stems) == count:
            return plan
        # The last stem of these items is their rest, which is split into as many as they lack.
        lacking = {n: [i for i, own in enumerate(stems) if own == n] for n in {*stems} - {count}}
        players = plan.parts(mixture)
        audio = players.render()
        rests = {
            n: self.rest.fit_into(_rest(audio, n, items, mixture), count - n + 1, quickly=True)
            for n, items in lacking.items()
        }

        def band(splits: Mapping[int, Split], players: Parts, piece: Mixture) -> Parts:
            audio = pad(players.render(), (0, 0, 0, 0, 0, count - len(players.names)))
            for n, items in lacking.items():
                audio[items, n - 1 :] = splits[n](_rest(audio, n, items, piece)).render()
            return WaveParts(audio, source_names(count), piece.sample_rate, notes=players.notes)

        rendered = WaveParts(audio, players.names, mixture.sample_rate, notes=players.notes)
        whole = plan.then(
            partial(band, {n: own.apply for n, own in rests.items()}), source_names(count)
        )
        return replace(
            whole, fitted=partial(band, {n: own.parts for n, own in rests.items()}, rendered)
        )


def _rest(audio: Tensor, count: int, items: list[int], mixture: Mixture) -> Mixture:
    """The last of the `count` stems of some `items`, as a mixture."""
    some = mixture.some(items)
    return replace(some, waveform=trimmed(audio[items, count - 1], some.lengths))
