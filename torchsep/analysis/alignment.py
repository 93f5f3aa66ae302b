"""Find when each note of a score is played."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from torchsep.analysis.dtw import Frames, warp
from torchsep.analysis.notes import Roll
from torchsep.errors import InputError
from torchsep.features.harmonics import KEYS, LOWEST
from torchsep.labels.parts import Part

#: Rows of onset and offset in frames, and of the index of the key.
Rows = NDArray[np.float64]

_REACH = 6  # frames by which an onset may move to where it is heard
_PASSAGE = 400  # frames in a stretch whose fit is judged on its own


@dataclass(frozen=True)
class Alignment:
    """A score as it was played.

    Attributes:
        parts: With the times and keys of the recording.
        tuning: The semitones by which the recording lies above A = 440.
        transposition: The semitones by which it lies above the score.
        fit: From 0 to 1: the F-measure between the keys that are written and those that are heard.
        misfits: The times at which passages begin that fit far worse than the rest.
    """

    parts: Sequence[Part]
    tuning: float
    transposition: int = 0
    fit: float = 1.0
    misfits: Sequence[float] = ()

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


def align(score: Sequence[Part], roll: Roll) -> Alignment:
    """Warp `score` onto the `roll` of one recording, in whichever key fits best.

    Raises:
        InputError: It is another piece, or far more or less of it than is played.
    """
    sounding, starting = (
        x.detach().float().sigmoid().T.cpu().numpy() for x in (roll.sounding, roll.starting)
    )
    heard = np.flatnonzero(sounding.max(1) > 0.5)
    parts = [np.array(part.notes, float)[:, :3] - (0, 0, LOWEST) for part in score]
    pitched = [own for own, part in zip(parts, score, strict=True) if part.program is not None]
    if not pitched:
        raise InputError("the score has no pitched notes to align by; separate without it")
    if not len(heard):
        raise InputError("no notes are heard in the recording, so the score does not fit it")
    # At first the score is only stretched, to last as long as the music does.
    first, last = min(own[:, 0].min() for own in parts), max(own[:, 1].max() for own in parts)
    for own in parts:
        own[:, :2] = 1 + (own[:, :2] - first) * len(heard) / max(last - first, 1e-3)
    notes, length, played = np.concatenate(pitched), len(heard) + 3, _features(sounding, starting)

    def cost(rows: Rows) -> float:
        return warp(played, _features(*_rolls(rows, length)), coarse=True)[2]

    costs = {
        shift: cost(np.add(notes, (0, 0, shift))) for shift in _transpositions(notes, sounding)
    }
    shift = min(costs, key=costs.__getitem__)
    notes += (0, 0, shift)
    rows, columns, _ = warp(played, _features(*_rolls(notes, length)))
    # The last frame that the path spends on each earlier frame of the score.
    times = np.r_[0, rows[np.searchsorted(columns, np.arange(length), "right") - 1] + 1.0]
    for own, part in zip(parts, score, strict=True):
        own[:, :2] = np.interp(own[:, :2].round(), np.arange(length + 1), times)
        if part.program is not None:
            own[:, 2] += shift + _octave(np.add(own, (0, 0, shift)), sounding)
            _snap(own, sounding, starting)

    written = _rolls(np.concatenate(pitched), len(sounding))[0]
    shared, total = np.einsum("ij,ij->i", written, sounding), written.sum(1) + sounding.sum(1)
    fit = float(2 * shared.sum() / total.sum())
    # Warping finds some likeness in any music. The score played backwards shows how much.
    backwards = np.c_[length - 1 - notes[:, 1::-1], notes[:, 2]]
    if fit < 0.7 and (fit < 0.35 or costs[shift] > 0.8 * cost(backwards)):
        raise InputError(
            f"the score does not fit the recording: only {fit:.0%} of the notes agree; give the "
            "score of this very music, with its repeats written out"
        )
    starts = np.arange(0, len(total), _PASSAGE)
    agreeing, present = (np.add.reduceat(x, starts) for x in (2 * shared, total))
    misfits = starts[(agreeing < 0.6 * fit * present) & (present > _PASSAGE)] * roll.hop
    aligned = [
        replace(
            part,
            notes=[
                (a * roll.hop, b * roll.hop, min(127, max(0, LOWEST + int(key))), note[3])
                for (a, b, key), note in zip(own.tolist(), part.notes, strict=True)
            ],
        )
        for part, own in zip(score, parts, strict=True)
    ]
    return Alignment(aligned, float(roll.tuning[0]), shift, fit, misfits.tolist())


def _rolls(notes: Rows, length: int) -> tuple[Frames, Frames]:
    """Where notes sound, and where they begin."""
    sounding, starting = np.zeros((2, length, KEYS), np.float32)
    for onset, offset, key in notes.round().astype(int).tolist():
        if 0 <= key < KEYS and onset < length:
            sounding[onset : max(offset, onset + 1), key] = 1
            starting[max(1, onset - 1) : onset + 2, key] = 0.5
    sounding[[0, -1]] = starting[[0, -1]] = 0
    return sounding, starting


def _features(sounding: Frames, starting: Frames) -> Frames:
    """Keys, their pitch classes, those of the onsets, and a constant that makes silences alike."""
    classes = (np.arange(KEYS)[:, None] % 12 == np.arange(12)).astype(np.float32)
    return np.concatenate(
        [
            sounding,
            0.7 * (sounding @ classes).clip(0, 1),
            2 * starting @ classes,
            np.full_like(sounding[:, :1], 0.3),
        ],
        1,
    )


def _transpositions(notes: Rows, sounding: Frames) -> list[int]:
    """The few that bring the keys of the score nearest to those that are heard."""
    heard, lengths = np.pad(np.sqrt(sounding.sum(0)), 128), notes[:, 1] - notes[:, 0]
    written = np.sqrt(np.bincount(notes[:, 2].astype(int) + LOWEST, lengths, 128))
    ranked = sorted(
        range(-14, 15), key=lambda shift: -written @ heard[128 - LOWEST + shift :][:128]
    )
    return list(dict.fromkeys([0, *ranked[:4]]))


def _octave(notes: Rows, sounding: Frames) -> int:
    """Guitars, basses and tenors are often written an octave from where they sound."""

    def support(shift: int) -> float:
        written = _rolls(np.add(notes, (0, 0, shift)), len(sounding))[0]
        return float(np.einsum("ij,ij->", written, sounding))

    return max((0, -12, 12), key=lambda shift: support(shift) * (0.5 if shift else 1))


def _snap(notes: Rows, sounding: Frames, starting: Frames) -> None:
    """Move each onset to the nearest that is heard on its key, and each end to where it fades."""
    for note in notes:
        onset, offset, key = note.astype(int).tolist()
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
