"""The method for pitched players: a stem for each, and for the drums among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch

from torchsep.config import check_sources
from torchsep.labels.notes import Notes
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.gathering import Branch, GatheredParts
from torchsep.separation.parts import Mixture, Parts, WaveParts, source_names
from torchsep.separation.pitched.blind import Pitched
from torchsep.separation.separator import Separator


@dataclass(frozen=True, kw_only=True)
class BandParts(WaveParts):
    """The pitched `players`, and then the parts of what they leave."""

    players: Parts

    def played(self) -> Notes | None:
        return self.players.played()


class Players(Separator):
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

    def split(self, mixture: Mixture) -> Parts:
        items = mixture.items()
        heard = mixture.heard or [None] * len(items)
        each = map(self._split, items, heard)
        return GatheredParts([Branch([index], own) for index, own in enumerate(each)], mixture)

    def _split(self, mixture: Mixture, notes: object) -> Parts:
        if not isinstance(notes, Notes):
            with torch.no_grad():
                notes = self.pitched.transcriber(mixture.waveform[0], mixture.sample_rate)
        assert isinstance(notes, Notes)
        players = self.pitched(mixture, notes, self.sources)
        if self.sources is None or len(players.names) == self.sources:
            return players
        wanted = self.sources - len(players.names) + 1
        return _band(players, lambda own: self.rest.split_into(own, wanted, quickly=True), mixture)


def _band(players: Parts, split: Callable[[Mixture], Parts], mixture: Mixture) -> Parts:
    audio = players.render()
    drums = split(replace(mixture, waveform=audio[:, -1]))
    audio = torch.cat([audio[:, :-1], drums.render()], 1)
    follow_players, follow_drums = players.follower(), drums.follower()

    def again(other: Mixture) -> Parts:
        return _band(follow_players(other), follow_drums, other)

    return BandParts(
        audio, source_names(audio.shape[1]), mixture.sample_rate, split=again, players=players
    )
