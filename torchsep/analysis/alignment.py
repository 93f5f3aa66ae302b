"""Find when each note of a score is played."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import mode

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from torchsep.analysis.dtw import Frames, warp
from torchsep.analysis.jumps import Stretch, stretches
from torchsep.analysis.notes import Roll
from torchsep.analysis.piano_rolls import Rows, features, rolls, written
from torchsep.analysis.transposition import likely_shifts, part_shifts
from torchsep.errors import InputError
from torchsep.features.harmonics import KEYS, LOWEST
from torchsep.labels.parts import Part

_REACH = 6  # frames by which an onset may move to where it is heard
_PASSAGE = 400  # frames in a stretch whose fit is judged on its own
_LONGEST_REST = 1.0  # seconds; a longer silence in the score is shortened to this
_HARMONICS = (12, 19, 24)  # semitones above a note at which its partials may pass for notes


@dataclass(frozen=True)
class Jump:
    """At the second `at` of the recording, the players go from one second of the score to another.

    `leaves` is None where they begin within the score, and `enters` where they stop within it.
    """

    at: float
    leaves: float | None
    enters: float | None


@dataclass(frozen=True)
class Alignment:
    """A score as it was played.

    Attributes:
        parts: With the times and keys of the recording.
        tuning: The semitones by which the recording lies above A = 440.
        transposition: The semitones by which it lies above the score.
        fit: From 0 to 1: the F-measure between the keys that are written and those that are heard.
        misfits: The times at which passages begin that fit far worse than the rest.
        shifts: The semitones by which each part sounds above what is written for it.
        jumps: Repeats, cuts and the ends of an excerpt.
        unexplained: The share of the heard notes' energy that no written note accounts for.
    """

    parts: Sequence[Part]
    tuning: float
    transposition: int = 0
    fit: float = 1.0
    misfits: Sequence[float] = ()
    shifts: Sequence[int] = ()
    jumps: Sequence[Jump] = ()
    unexplained: float = 0.0

    def between(self, start: float, end: float) -> "Alignment":
        """The notes that reach into this stretch, with times from its start."""
        parts = [
            replace(
                part,
                notes=[
                    (a - start, b - start, key, velocity)
                    for a, b, key, velocity in part.notes
                    if b > start - 1 and a < end
                ],
            )
            for part in self.parts
        ]
        return replace(self, parts=parts)


class _Score:
    """All notes as `Rows` with their part and their number, on a clock without long rests."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.given = [note for part in parts for note in part.notes]
        self.owners = np.repeat(np.arange(len(parts)), [len(part.notes) for part in parts])
        self.pitched = np.array([part.program is not None for part in parts], bool)[self.owners]
        if not self.pitched.any():
            raise InputError("the score has no pitched notes to align by; separate without it")
        self.notes = np.c_[np.array(self.given)[:, :3] - (0, 0, LOWEST), range(len(self.given))]
        onsets, offsets = self.notes[self.notes[:, 0].argsort(), :2].T
        ends = np.maximum.accumulate(offsets)
        skipped = np.r_[0, (onsets[1:] - ends[:-1] - _LONGEST_REST).clip(0).cumsum()] + onsets[0]
        self.clock = np.r_[onsets - skipped, ends[-1] - skipped[-1]], np.r_[onsets, ends[-1]]
        self.notes[:, :2] -= skipped[np.searchsorted(onsets, self.notes[:, :1])]
        self.seconds = max(float(self.clock[0][-1]), 1e-3)

    def rows(self, rate: float, shifts: Sequence[int]) -> Rows:
        """At `rate` frames a second, from frame 1 on, with each part moved by its shift."""
        rows = self.notes * (rate, rate, 1, 1) + (1, 1, 0, 0)
        rows[:, 2] += np.array(shifts)[self.owners] * self.pitched
        return rows

    def tuned(self, rows: Rows) -> Rows:
        """Those that are not a drum's."""
        return rows[self.pitched[rows[:, 3].astype(int)]]

    def owner(self, rows: Rows) -> NDArray[np.int64]:
        return self.owners[rows[:, 3].astype(int)]


@dataclass(frozen=True)
class _Reading:
    """The `played` stretches of the score, at `rate` frames a second and with these `shifts`."""

    rate: float
    shifts: tuple[int, ...]
    played: list[Stretch]
    cost: float


def align(score: Sequence[Part], roll: Roll) -> Alignment:
    """Warp `score` onto the `roll` of one recording, with the jumps and keys that fit best.

    Raises:
        InputError: It is another piece.
    """
    sounding, starting = (
        x.detach().float().sigmoid().T.cpu().numpy() for x in (roll.sounding, roll.starting)
    )
    whole, heard = _Score(score), features(sounding, starting)
    if not (frames := int((sounding.max(1) > 0.5).sum())):
        raise InputError("no notes are heard in the recording, so the score does not fit it")

    def read(rate: float, shifts: tuple[int, ...]) -> _Reading:
        notes = whole.tuned(whole.rows(rate, shifts))
        return _Reading(rate, shifts, *stretches(heard, written(notes)))

    # All of the score may be played, or some of it at about its own tempo.
    rates = [frames / whole.seconds]
    rates += [r / roll.hop for r in (1, 0.5, 2) if not 0.7 < r / roll.hop / rates[0] < 1.4]
    notes = whole.tuned(whole.rows(1, [0] * len(score)))
    keys = [(shift,) * len(score) for shift in (0, *likely_shifts(notes, sounding)[:4])]
    each = (notes[whole.owner(notes) == part] for part in range(len(score)))
    keys.append(tuple(likely_shifts(own, sounding)[0] for own in each))
    tried = [read(rate, shifts) for rate in rates[:2] for shifts in dict.fromkeys(keys)]
    best = min(tried, key=lambda own: own.cost)
    best = min([best, *(read(rate, best.shifts) for rate in rates[2:])], key=lambda own: own.cost)
    for attempt in range(3):
        rows = _warped(whole, best, heard)
        notes = whole.tuned(rows)
        more = part_shifts(notes[:, :3], whole.owner(notes), len(score), sounding)
        if not any(more) or attempt == 2:
            break
        best = read(best.rate, tuple(np.add(best.shifts, more).tolist()))
    _snap(notes, sounding, starting)
    rows[whole.pitched[rows[:, 3].astype(int)]] = notes

    keyed = rolls(notes, len(sounding))[0]
    shared, total = np.einsum("ij,ij->i", keyed, sounding), keyed.sum(1) + sounding.sum(1)
    fit = float(2 * shared.sum() / total.sum())
    # Warping finds some likeness in any music. The score played backwards shows how much.
    forwards = whole.tuned(whole.rows(best.rate, best.shifts))
    backwards = np.c_[forwards[:, 1].max() + 1 - forwards[:, 1::-1], forwards[:, 2]]
    if fit < 0.7 and (fit < 0.35 or best.cost > 0.8 * stretches(heard, written(backwards))[1]):
        raise InputError(
            f"the score does not fit the recording: only {fit:.0%} of the notes agree; give the "
            "score of this very music"
        )
    starts = np.arange(0, len(total), _PASSAGE)
    agreeing, present = (np.add.reduceat(x, starts) for x in (2 * shared, total))
    misfits = starts[(agreeing < 0.6 * fit * present) & (present > _PASSAGE)] * roll.hop
    played = [
        [
            (
                a * roll.hop,
                b * roll.hop,
                min(127, max(0, LOWEST + int(key))),
                whole.given[int(n)][3],
            )
            for a, b, key, n in rows[whole.owner(rows) == part].tolist()
        ]
        for part in range(len(score))
    ]
    shifts = [n * (part.program is not None) for n, part in zip(best.shifts, score, strict=True)]
    return Alignment(
        [replace(part, notes=own) for part, own in zip(score, played, strict=True)],
        float(roll.tuning[0]),
        mode(n for n, part in zip(shifts, score, strict=True) if part.program is not None),
        fit,
        misfits.tolist(),
        shifts,
        _jumps(whole, best, roll.hop),
        _unexplained(keyed, sounding, roll.level.T.cpu().numpy()),
    )


def _warped(score: _Score, reading: _Reading, heard: Frames) -> Rows:
    """The notes that are played, with the recording's frames."""
    rows, pieces, start = score.rows(reading.rate, reading.shifts), [], 1
    for stretch in reading.played:
        first, end = stretch.first + 1, stretch.end + 1
        # A note that is only grazed belongs to the bar before or after.
        overlap = rows[:, 1].clip(None, end) - rows[:, 0].clip(first)
        own = rows[overlap >= (0.5 * (rows[:, 1] - rows[:, 0])).clip(None, 8)]
        own[:, :2] = start + (own[:, :2].clip(first, end) - first) * stretch.frames / (end - first)
        pieces.append(own)
        start += stretch.frames
    if not len(score.tuned(rows := np.concatenate([rows[:0], *pieces]))):
        raise InputError("the score does not fit the recording; give the score of this very music")
    frames, columns, _ = warp(heard, features(*rolls(score.tuned(rows), start + 1)))
    # The last frame that the path spends on each earlier frame of the score.
    times = np.r_[0, frames[np.searchsorted(columns, np.arange(start + 1), "right") - 1] + 1.0]
    rows[:, :2] = np.interp(rows[:, :2].round(), np.arange(start + 2), times)
    return rows


def _jumps(score: _Score, reading: _Reading, hop: float) -> list[Jump]:
    def second(frame: int) -> float:
        return round(float(np.interp(frame / reading.rate, *score.clock)), 2)

    first, last = reading.played[0], reading.played[-1]
    onsets = 1 + score.notes[:, 0] * reading.rate
    jumps = [
        Jump(round(after.at * hop, 2), second(before.end), second(after.first))
        for before, after in pairwise(reading.played)
    ]
    if (onsets < first.first - 1 / hop).any():
        jumps.insert(0, Jump(round(first.at * hop, 2), None, second(first.first)))
    if (onsets > last.end + 0.5 / hop).any():
        jumps.append(Jump(round((last.at + last.frames) * hop, 2), second(last.end), None))
    return jumps


def _unexplained(keyed: Frames, sounding: Frames, level: Frames) -> float:
    """A written note also accounts for the frames beside it, and in part for its partials."""
    near = maximum_filter1d(keyed, 11, axis=0)
    partials = np.max([np.pad(near, ((0, 0), (n, 0)))[:, :KEYS] for n in _HARMONICS], 0)
    energy = (sounding > 0.5) * level**2
    return float((energy * (1 - near) * (1 - 0.5 * partials)).sum() / (energy.sum() + 1e-30))


def _snap(notes: Rows, sounding: Frames, starting: Frames) -> None:
    """Move each onset to the nearest that is heard on its key, and each end to where it fades."""
    for note in notes:
        onset, offset, key = note[:3].astype(int).tolist()
        near = np.arange(max(0, onset - _REACH), min(onset + _REACH + 1, len(starting)))
        if not 0 <= key < KEYS or not len(near):
            continue
        chances = starting[near, key] * np.exp(-0.5 * ((near - onset) / _REACH) ** 2)
        onset = int(near[chances.argmax()]) if chances.max() > 0.15 else onset
        offset = max(offset, onset + 2)
        holds = (sounding[offset : offset + 50, key] > 0.5) & (
            starting[offset : offset + 50, key] < 0.3
        )
        note[:2] = onset, offset + int(np.r_[holds, False].argmin())
