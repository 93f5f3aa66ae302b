"""Scores for onsets, beats and pitch, equal to mir_eval's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from torchsep.labels.strokes import Strokes


@dataclass(frozen=True)
class OnsetScores:
    precision: float
    recall: float
    f_measure: float


@dataclass(frozen=True)
class PitchScores:
    """Shares of the reference's frames.

    Attributes:
        raw_pitch_accuracy: Of the voiced ones, those estimated within the tolerance.
        voicing_recall: Of the voiced ones, those estimated as voiced.
        voicing_false_alarm: Of the unvoiced ones, those estimated as voiced.
        overall_accuracy: Of all, those right in both voicing and pitch.
    """

    raw_pitch_accuracy: float
    voicing_recall: float
    voicing_false_alarm: float
    overall_accuracy: float


def onset_scores(
    estimate: ArrayLike, reference: ArrayLike, *, tolerance: float = 0.05
) -> OnsetScores:
    """Match onset times one to one within ±`tolerance` seconds.

    Example:
        >>> onset_scores([0.1, 0.52, 0.9, 2.0], [0.5, 0.9]).precision
        0.5
    """
    found, true = (np.sort(np.asarray(times, float)) for times in (estimate, reference))
    hits = index = 0
    for time in found:  # on a line, taking the earliest match is optimal
        index = max(index, int(np.searchsorted(true, time - tolerance)))
        if index < len(true) and true[index] <= time + tolerance:
            hits, index = hits + 1, index + 1
    if not hits:
        return OnsetScores(0.0, 0.0, 0.0)
    return OnsetScores(hits / len(found), hits / len(true), 2 * hits / (len(found) + len(true)))


def stroke_scores(estimate: Strokes, reference: Strokes, *, tolerance: float = 0.05) -> OnsetScores:
    """As `onset_scores`, over all strokes. Only those of one piece match."""
    apart = (own.onset.double() + 1e6 * own.piece.double() for own in (estimate, reference))
    return onset_scores(*apart, tolerance=tolerance)


def beat_scores(
    times: ArrayLike,
    positions: ArrayLike,
    reference_times: ArrayLike,
    reference_positions: ArrayLike,
    *,
    tolerance: float = 0.07,
    skip: float = 5.0,
) -> dict[str, float]:
    """The `onset_scores` of the beats after `skip` seconds.

    If the reference has places in the bar, there is also a ``downbeat_f_measure``.
    """
    pairs = (times, positions), (reference_times, reference_positions)
    (found, places), (true, true_places) = ((np.asarray(t), np.asarray(n)) for t, n in pairs)
    late, true_late = found >= skip, true >= skip
    scores = vars(onset_scores(found[late], true[true_late], tolerance=tolerance))
    if not true_places.any():
        return scores
    firsts = found[late & (places == 1)], true[true_late & (true_places == 1)]
    return scores | {"downbeat_f_measure": onset_scores(*firsts, tolerance=tolerance).f_measure}


def merge_onsets(times: Sequence[float], within: float) -> list[float]:
    """Keep the first of any onsets that lie `within` seconds of it, as in a chord or a flam."""
    kept: list[float] = []
    for time in sorted(times):
        if not kept or not within or time - kept[-1] > within:
            kept.append(time)
    return kept


def pitch_scores(
    times: ArrayLike,
    hertz: ArrayLike,
    reference_times: ArrayLike,
    reference_hertz: ArrayLike,
    *,
    cents: float = 50.0,
) -> PitchScores:
    """Score a pitch curve at the reference's times. Zero hertz means unvoiced."""
    at, true = _from_zero(reference_times, reference_hertz)
    times, found = _from_zero(times, hertz)
    if times.shape != at.shape or not np.allclose(times, at):
        found = _resampled(times.round(10), found, at.round(10))
    voiced, heard = true > 0, found > 0
    both = voiced & heard
    right = int((np.abs(1200 * np.log2(found[both] / true[both])) < cents).sum())
    return PitchScores(
        right / max(1, int(voiced.sum())),
        float(heard[voiced].mean()) if voiced.any() else 1.0,
        float(heard[~voiced].mean()) if not voiced.all() else 0.0,
        (right + int((~voiced & ~heard).sum())) / len(true),
    )


def _from_zero(
    times: ArrayLike, hertz: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    times, hertz = np.asarray(times, float), np.asarray(hertz, float)
    return (np.r_[0, times], np.r_[hertz[0], hertz]) if times[0] > 0 else (times, hertz)


def _resampled(
    times: NDArray[np.float64], hertz: NDArray[np.float64], at: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Linear in cents. A frame is voiced if the estimate before it is."""
    if at[-1] > times[-1]:
        times, hertz = np.r_[times, at[-1]], np.r_[hertz, 0]
    held = hertz[np.maximum.accumulate(np.where(hertz > 0, np.arange(len(hertz)), 0))]
    between = np.exp(np.interp(at, times, np.log(np.maximum(held, 1e-9))))
    return between * (hertz[np.searchsorted(times, at, "right") - 1] > 0)
