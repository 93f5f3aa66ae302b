"""The default method, which hears whether pitched instruments play, percussion, or both."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.config import MAX_SOURCES
from torchsep.errors import check_count
from torchsep.factor.model import FactorModel
from torchsep.labels.notes import Notes
from torchsep.separation.factorisation.factorise import Factorise
from torchsep.separation.factorisation.learned_grouping import LearnedGrouping
from torchsep.separation.parts import Components, Mixture, Parts, WaveParts, source_names
from torchsep.separation.pitched.blind import Pitched, PlayerParts


@dataclass(frozen=True)
class ItemParts(Parts):
    """The parts of a batch whose items were each split in their own way.

    Attributes:
        items: The parts of each, as a batch of one and without its padding.
        mixture: The whole batch.
        factorised: Gives the components of a factorisation, which only ``groups`` and
            ``save_components`` ask for.
    """

    items: Sequence[Parts]
    mixture: Mixture
    factorised: Callable[[], Parts]
    names: tuple[str, ...]

    @cached_property
    def rendered(self) -> WaveParts:
        length, count = self.mixture.waveform.shape[-1], len(self.names)
        audio, *others = (own.render() for own in self.items)
        if others or (audio.shape[1], audio.shape[-1]) != (count, length):
            each = audio, *others
            audio = torch.cat(
                [pad(x, (0, length - x.shape[-1], 0, 0, 0, count - x.shape[1])) for x in each]
            )
        return WaveParts(audio, self.names, self.mixture.sample_rate)

    def render(self, groups: Tensor | None = None) -> Tensor:
        return self.rendered.render(groups)

    @cached_property
    def components(self) -> Components:
        return self.rendered.components

    def again(self, mixture: Mixture) -> Parts:
        return self.follower()(mixture)

    def follower(self) -> Callable[[Mixture], Parts]:
        each, factorised, names = (
            [own.follower() for own in self.items],
            self.factorised,
            self.names,
        )

        def again(mixture: Mixture) -> Parts:
            items = [split(item) for split, item in zip(each, mixture.items(), strict=True)]
            return ItemParts(items, mixture, cache(lambda: factorised().again(mixture)), names)

        return again

    def finest(self) -> Parts:
        return self.factorised()

    def played(self) -> Notes | None:
        return self.items[0].played()


@dataclass(frozen=True, kw_only=True)
class BandParts(WaveParts):
    """The pitched `players`, and then the parts of what they leave."""

    players: PlayerParts

    def played(self) -> Notes | None:
        return self.players.played()


class Blind(Factorise):
    """`Factorise` for percussion, and `pitched` for a recording in which it hears notes.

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
        count = (
            None if self.sources == "auto" else check_count("sources", self.sources, 1, MAX_SOURCES)
        )
        items = mixture.items()
        heard = [self.pitched.hear(item) for item in items]
        if not any(heard):
            return super().split(mixture)
        parts = [
            self._completed(self.pitched(item, notes, count), item, count)
            if notes
            else Factorise.split(self, item)
            for item, notes in zip(items, heard, strict=True)
        ]
        names = source_names(max(len(own.names) for own in parts))
        return ItemParts(parts, mixture, cache(partial(self.fit, mixture)), names)

    def _completed(self, players: PlayerParts, mixture: Mixture, count: int | None) -> Parts:
        """With the rest split into as many stems as are still wanted. A count keeps it whole."""
        if count is None or len(players.names) == count:
            return players
        wanted = count - len(players.names) + 1
        return _band(
            players, lambda rest: self.grouping(self.fit(rest, quickly=True), rest, wanted), mixture
        )


def _band(players: Parts, split: Callable[[Mixture], Parts], mixture: Mixture) -> Parts:
    assert isinstance(players, PlayerParts)
    audio = players.render()
    drums = split(replace(mixture, waveform=audio[:, -1]))
    audio = torch.cat([audio[:, :-1], drums.render()], 1)
    follow_players, follow_drums = players.follower(), drums.follower()

    def again(other: Mixture) -> Parts:
        return _band(follow_players(other), follow_drums, other)

    return BandParts(
        audio, source_names(audio.shape[1]), mixture.sample_rate, split=again, players=players
    )
