"""Who plays what: solos, chamber groups, keyboards, choirs and bands."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
from scipy.ndimage import uniform_filter1d

from recipes import singers
from recipes.composing import Note, Piece, accompaniment, bass_line, beat_pattern, chorale, melody
from recipes.players import STEP, Take, play, strike
from recipes.samples import RATE, ROLES, Bank, Player
from recipes.studio import overdriven

_SATB = [(38, 60), (50, 69), (55, 74), (60, 84)]


class Stage:
    """Players from `bank` who share a tuning and play for `seconds`. Each method is a line-up."""

    def __init__(self, bank: Bank, rng: Random, seconds: float, tuning: float = 0.0) -> None:
        self.bank, self.rng, self.seconds, self.tuning = bank, rng, seconds, tuning
        self.length, self.looseness = round(seconds * RATE), rng.uniform(0.004, 0.03)

    def solo(self) -> list[Take]:
        piece = Piece(self.rng, self.seconds)
        return [self._melody(piece, self._hire("line", "line", "line", "guitar", "keys", "bass"))]

    def alone(self, player: Player) -> Take:
        """A tune, separate notes, or whatever else this player's kind of instrument plays."""
        piece, rng, role = Piece(self.rng, self.seconds), self.rng, ROLES[player.instrument][0]
        low, high = _range(player)
        if rng.random() < 0.25:
            starts = np.arange(0.2, self.seconds, rng.uniform(1.2, 2.2))
            notes = [
                Note(t, t + rng.uniform(0.5, 1.2), rng.randint(low, high), rng.uniform(0.5, 1))
                for t in starts.tolist()
            ]
            return play(player, notes, self.length, self.tuning, rng)
        if role == "bass":
            return self._played(player, bass_line(piece, low, high), piece)
        if role != "line" and rng.random() < 0.65:
            return self._played(player, accompaniment(piece, low, high, held=role == "pad"), piece)
        return self._melody(piece, player)

    def singer(self) -> list[Take]:
        low = self.rng.randint(42, 66)
        return [
            self._sung(
                melody(piece := Piece(self.rng, self.seconds), low, low + 14, repeats=0.25), piece
            )
        ]

    def recorded_singer(self) -> list[Take]:
        """Clips of one singer, end to end."""
        first, shift = self.rng.randrange(len(singers.CLIPS)), self.rng.randint(-3, 4) + self.tuning
        audio, hertz, notes = np.zeros(0, np.float32), np.zeros(0), []
        while len(audio) < self.length:
            take = singers.transposed(singers.recorded(singers.CLIPS[first := first - 1]), shift)
            start = len(audio) / RATE
            notes += [replace(n, start=n.start + start, end=n.end + start) for n in take.notes]
            audio, hertz = (
                np.r_[audio, take.audio[: len(take.hertz) * STEP]],
                np.r_[hertz, take.hertz],
            )
        notes = [note for note in notes if note.start < self.seconds]
        return [Take("voice", audio[: self.length], notes, hertz=hertz)]

    def close_harmony(self) -> list[Take]:
        """Two to five lines in close harmony, now and then all on one kind of instrument."""
        piece, rng = Piece(self.rng, self.seconds), self.rng
        shift, count = rng.randint(-4, 4), rng.choice([2, 3, 3, 4, 4, 4, 4, 5])
        wanted = sorted(rng.sample(_SATB, min(4, count)) + rng.sample(_SATB, max(0, count - 4)))
        if rng.random() < 0.12:
            return [self._sung(line, piece) for line in chorale(piece, wanted)]
        wanted = [(low + shift, high + shift) for low, high in wanted]
        hired = [self._hire("line", within=own) for own in wanted]
        if rng.random() < 0.15:
            hired = [self._hire("pad", "keys", within=(45, 79))] * count
        ranges = [_shared(_range(player), own) for player, own in zip(hired, wanted, strict=True)]
        return [
            self._played(p, line, piece)
            for p, line in zip(hired, chorale(piece, ranges), strict=True)
        ]

    def choir(self) -> list[Take]:
        """Three or four sung lines."""
        piece = Piece(self.rng, self.seconds)
        wanted = sorted(self.rng.sample(_SATB, self.rng.choice([3, 4, 4])))
        return [self._sung(line, piece) for line in chorale(piece, wanted)]

    def duet(self) -> list[Take]:
        """Two lines in close harmony or in counterpoint."""
        return self.rng.sample(self.any_of({Stage.close_harmony: 3, Stage.counterpoint: 1}), 2)

    def counterpoint(self) -> list[Take]:
        piece = Piece(self.rng, self.seconds)
        return [self._melody(piece, self._hire("line")) for _ in range(self.rng.randint(2, 4))]

    def keyboard(self, piece: Piece | None = None) -> list[Take]:
        """Two hands, mostly on a piano."""
        piece, rng = piece or Piece(self.rng, self.seconds), self.rng
        player = self._hire("piano") if rng.random() < 0.65 else self._hire("keys", "guitar", "pad")
        low, high = _range(player)
        split = round(low + rng.uniform(0.5, 0.75) * (high - low))
        notes = accompaniment(piece, low, split, held=ROLES[player.instrument][0] == "pad")
        if rng.random() < 0.25:
            notes += accompaniment(piece, split + 1, high)
        elif rng.random() < 0.8:
            tune, below = melody(piece, split + 1, high), rng.choice([0, 0, 0, 12, 12, 3, 8])
            doubled = [replace(n, midi=n.midi - below) for n in tune if below]
            notes += tune + doubled
        return [self._played(player, notes, piece)]

    def sonata(self) -> list[Take]:
        """One or two lines over a keyboard."""
        piece = Piece(self.rng, self.seconds)
        lines = [self._melody(piece, self._hire("line")) for _ in range(self.rng.choice([1, 2, 2]))]
        return self.keyboard(piece) + lines

    def accompanied(self) -> list[Take]:
        """Chords under a singer or a tune, and sometimes a bass."""
        piece, rng = Piece(self.rng, self.seconds), self.rng
        takes = self.keyboard(piece) if rng.random() < 0.4 else [self._chords(piece)]
        if rng.random() < 0.35:
            player = self._hire("bass", "contrabass", "cello", "tuba")
            takes.append(self._played(player, bass_line(piece, *_range(player)), piece))
        if rng.random() < 0.4:
            return takes + self.recorded_singer()
        return [*takes, self._melody(piece, self._hire("line", "line", "keys", "guitar"))]

    def drums(self, piece: Piece | None = None) -> list[Take]:
        piece, rng = piece or Piece(self.rng, self.seconds, steady=True), self.rng
        names = ["bass_drum", "snare", rng.choice(["hi_hat", "hi_hat", "ride_cymbal"])] * (
            rng.random() < 0.8
        )
        names += rng.sample(["tom", "crash_cymbal"], rng.randint(0, 2) * bool(names))
        names += rng.sample(sorted(self.bank.drums), rng.choice([0, 0, 1] if names else [1, 2, 3]))
        takes = [
            strike(
                n,
                rng.choice(self.bank.drums[n]),
                piece.performed(beat_pattern(piece, n), 0.005),
                self.length,
                rng,
            )
            for n in names
        ]
        gains = [10 ** (rng.gauss(0 if n in ("bass_drum", "snare") else -8, 4) / 20) for n in names]
        audio = sum(gain * take.audio for gain, take in zip(gains, takes, strict=True))
        return [Take("drums", audio, hits=[hit for take in takes for hit in take.hits])]

    def band(self, *, sung: float = 0.3, driven: float = 0.1) -> list[Take]:
        """Drums, bass, chords and a tune, with these odds of a voice and of overdrive."""
        piece, rng = Piece(self.rng, self.seconds, steady=True), self.rng
        self.looseness /= 2
        takes = self.drums(piece) if rng.random() < 0.8 else []
        if rng.random() < 0.9:
            player = self._hire("bass", "bass", "bass", "contrabass")
            takes.append(self._played(player, bass_line(piece, *_range(player)), piece))
        takes += [self._chords(piece) for _ in range(rng.choice([1, 1, 2]))]
        if rng.random() < sung:
            low = rng.randint(45, 64)
            takes.append(self._sung(melody(piece, low, low + 14, repeats=0.25), piece))
        elif rng.random() < 0.55:
            takes.append(self._melody(piece, self._hire("line", "guitar", "electric_guitar")))
        return [
            replace(take, audio=overdriven(take.audio, rng))
            if take.instrument == "electric_guitar" and rng.random() < driven
            else take
            for take in takes
        ]

    def in_turns(self, takes: list[Take]) -> list[Take]:
        """Cut into two or three sections, with some of the players in each. Drums play on."""
        rng, pitched = self.rng, [i for i, take in enumerate(takes) if take.notes]
        cuts = sorted(rng.uniform(1.5, self.seconds - 1.5) for _ in range(rng.randint(1, 2)))
        spans: dict[int, list[tuple[float, float]]] = {}
        for span in pairwise([0, *cuts, self.seconds]) if pitched else ():
            size = rng.choice([1, max(1, len(pitched) - 1), rng.randint(1, len(pitched))])
            for i in rng.sample(pitched, size):
                spans.setdefault(i, []).append(span)
        if spans and rng.random() < 0.5:
            spans[rng.choice(pitched)] = [(0, self.seconds)]
        for i in {*pitched} - {*spans}:
            start = rng.uniform(0, self.seconds - 2)
            spans[i] = [(start, start + rng.uniform(2, 5))]
        return [_during(take, spans[i]) if i in spans else take for i, take in enumerate(takes)]

    def any_of(self, odds: dict[Callable[["Stage"], list[Take]], float]) -> list[Take]:
        return self.rng.choices(list(odds), list(odds.values()))[0](self)

    def _hire(self, *kinds: str, within: tuple[int, int] = (0, 127)) -> Player:
        """A player of one of these roles or instruments, by preference a recorded one."""
        kind, need = self.rng.choice(kinds), min(14, within[1] - within[0])
        able = [
            player
            for player in self.bank.players
            if kind in (player.instrument, ROLES[player.instrument][0])
            and min(_range(player)[1], within[1]) - max(_range(player)[0], within[0]) >= need
        ]
        weights = [
            (1 if p.folder == "fonts" else 4)
            * (2 if p.instrument in ("violin", "bassoon", "cello") else 1)
            for p in able
        ]
        return self.rng.choices(able, weights)[0]

    def _chords(self, piece: Piece) -> Take:
        player = self._hire("guitar", "guitar", "guitar", "keys", "pad")
        held = ROLES[player.instrument][0] == "pad"
        return self._played(player, accompaniment(piece, *_range(player), held=held), piece)

    def _melody(self, piece: Piece, player: Player) -> Take:
        low, high = _range(player)
        low = self.rng.randint(low, max(low, high - 19))
        return self._played(player, melody(piece, low, min(high, low + 26)), piece)

    def _played(self, player: Player, notes: list[Note], piece: Piece) -> Take:
        tight = 1 if ROLES[player.instrument][0] == "line" else 0.5
        timed = piece.performed(notes, tight * self.looseness)
        return play(player, timed, self.length, self.tuning, self.rng)

    def _sung(self, notes: list[Note], piece: Piece) -> Take:
        timed = [n for n in piece.performed(notes, self.looseness) if n.end - n.start > 0.11]
        return singers.sing(timed, self.length, self.tuning, self.rng)


def _during(take: Take, spans: list[tuple[float, float]]) -> Take:
    """Only the notes that begin within one of the `spans`."""
    notes = [n for n in take.notes if any(start <= n.start < end for start, end in spans)]
    gate = np.zeros(len(take.audio), np.float32)
    for note in notes:
        gate[round(max(0, note.start) * RATE) : round((note.end + 0.03) * RATE)] = 1
    return replace(take, audio=take.audio * uniform_filter1d(gate, RATE // 50), notes=notes)


def _range(player: Player) -> tuple[int, int]:
    _, low, high, _ = ROLES[player.instrument]
    pitches = [round(sample.midi) for sample in player.samples]
    return max(low - 2, min(pitches) - 3), min(high + 2, max(pitches) + 3)


def _shared(own: tuple[int, int], wanted: tuple[int, int]) -> tuple[int, int]:
    low, high = max(own[0], wanted[0]), min(own[1], wanted[1])
    return (low, high) if high - low >= 11 else own
