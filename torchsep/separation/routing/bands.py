"""Make a given number of stems of a band, which may or may not have a singer."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from torch import Tensor

from torchsep.separation.cascade import cascaded
from torchsep.separation.parts import Mixture, WaveParts, source_names
from torchsep.separation.pitched.blind import stems_of_players
from torchsep.separation.pitched.players import Players
from torchsep.separation.plan import Contents, Plan, merged
from torchsep.separation.routing.counting import FAINT_VOICE, LEAK, Counted, energy_shares
from torchsep.separation.separator import Planner

_PLAYS = 0.02  # the share from which the drums or the bass count as a player
_SINGS = 0.005  # a faint voice's share, times the odds that it is a singer


class Band(Planner):
    """As `song` where someone sings. Elsewhere the stems are the bass, the players and the drums.

    Args:
        song: Counts out the stems of the song network.
        players: Counts and splits the players other than bass and drums.
        singer: Gives the odds that each item's ``vocals`` hold a singer.
    """

    def __init__(
        self, song: Counted, players: Players, singer: Callable[[Mixture], Tensor]
    ) -> None:
        super().__init__()
        self.song, self.players, self.singer = song, players, singer

    @property
    def takes_padding(self) -> bool:
        return self.song.takes_padding and self.players.takes_padding

    def fit(self, mixture: Mixture) -> Plan:
        plan = self.song.separator.fit(mixture)
        audio = plan.parts(mixture).render()
        shares = energy_shares(audio, plan.names)

        def of(items: list[int]) -> tuple[Plan, Mixture]:
            parts = WaveParts(audio[items], plan.names, mixture.sample_rate)
            return replace(plan, fitted=lambda _: parts), mixture.some(items)

        voice = replace(mixture, waveform=audio[:, plan.names.index("vocals")])
        sung = self._sung(voice, [own["vocals"] for own in shares])
        plans = [(sung, self.song.counted(*of(sung), self.song.sources))] if sung else []
        for item in sorted({*range(len(audio))} - {*sung}):
            plans.append(([item], self._unsung(*of([item]), shares[item])))
        return merged(plans)

    def _sung(self, voice: Mixture, shares: list[float]) -> list[int]:
        """The items with a singer. A faint one is as loud as a leak, so those are listened to."""
        sung = [item for item, own in enumerate(shares) if own >= LEAK]
        faint = [item for item, own in enumerate(shares) if FAINT_VOICE <= own < LEAK]
        if faint and self.song.sources in (2, 4):  # what people ask of a song
            odds = zip(faint, self.singer(voice.some(faint)).tolist(), strict=True)
            sung += [item for item, own in odds if own * shares[item] >= _SINGS]
        return sorted(sung)

    def _unsung(self, plan: Plan, mixture: Mixture, shares: Mapping[str, float]) -> Plan:
        """Further stems go to the players until each has one, and then to the drums."""
        count = self.song.sources
        if shares["drums"] < _PLAYS or count == 1:
            return self.players.fit(mixture)
        names = ["bass"] * (shares["bass"] >= _PLAYS and count != 2) + ["other", "drums"]
        owners = [name if name in names else "other" for name in plan.names]
        plan, players = plan.owned(owners, names, mixture.waveform), 1
        if count != len(names):
            pitched = replace(mixture, waveform=plan.parts(mixture).render()[:, :-1].sum(1))
            heard = self.players.pitched.count(pitched)[0]
            heard = stems_of_players(heard, count, shares["drums"]) if count else heard
            players = max(1, heard - ("bass" in names))
        pieces = count - len(names) - players + 2 if count else 1

        labels = None if players > 1 else names
        if players > 1:
            plan, _ = _divided(plan, -2, partial(self.players.fit_into, count=players), mixture)
        if pieces > 1:
            plan, own = _divided(plan, -1, partial(self.song.by.fit_into, count=pieces), mixture)
            labels = labels and [*labels[:-1], *(own.labels or ["drums"] * pieces)]
        numbered = source_names(len(plan.names))
        plan = plan.owned(numbered, numbered, mixture.waveform)
        return replace(plan, contents=(Contents(numbered, tuple(labels) if labels else None),))


def _divided(
    plan: Plan, place: int, fit: Callable[[Mixture], Plan], mixture: Mixture
) -> tuple[Plan, Contents]:
    """`plan` with one part split where it stands, and what that part holds."""
    place %= len(plan.names)
    whole, branch = cascaded(plan, [place], fit, mixture)
    new, kept = whole.names[: len(branch.names)], whole.names[len(branch.names) :]
    order = [*kept[:place], *new, *kept[place:]]
    return whole.owned(whole.names, order, mixture.waveform), branch.content(0)
