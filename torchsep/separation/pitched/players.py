"""The method for pitched players: a stem for each, and for the drums among them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from torch.nn.functional import pad

from torchsep.config import check_sources
from torchsep.dsp.segments import trimmed
from torchsep.labels.notes import Notes
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.parts import Mixture, Parts, WaveParts, source_names
from torchsep.separation.pitched.blind import Pitched, PlayerParts, Tune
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
        heard = [own for own in mixture.heard or () if isinstance(own, Tune)]
        players = self.pitched(mixture, heard or self.pitched.transcribe(mixture), self.sources)
        lacking = [(self.sources or stems) - stems for stems in players.stems]
        if not any(lacking):
            return players
        splits = {
            more: partial(self.rest.split_into, count=more + 1, quickly=True)
            for more in set(lacking) - {0}
        }
        return _band(players, lacking, splits, mixture)


def _band(
    players: Parts,
    lacking: list[int],
    splits: Mapping[int, Callable[[Mixture], Parts]],
    mixture: Mixture,
) -> Parts:
    """The rest of each item is split into as many more stems as it is `lacking`."""
    assert isinstance(players, PlayerParts)
    count, followers = players.stems[0] + lacking[0], {}
    audio = pad(players.render(), (0, 0, 0, 0, 0, count - len(players.names)))
    for more, split in splits.items():
        items = [item for item, own in enumerate(lacking) if own == more]
        rest = trimmed(audio[items, count - more - 1], (some := mixture.some(items)).lengths)
        drums = split(replace(some, waveform=rest, heard=None))
        audio[items, count - more - 1 :], followers[more] = drums.render(), drums.follower()
    follow_players = players.follower()

    def again(other: Mixture) -> Parts:
        return _band(follow_players(other), lacking, followers, other)

    return BandParts(audio, source_names(count), mixture.sample_rate, split=again, players=players)
