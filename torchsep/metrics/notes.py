"""Scores for notes, equal to mir_eval's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torchsep.labels.notes import Notes

_HOP = 0.01


@dataclass(frozen=True)
class NoteScores:
    """Notes match if they are within 50 cents, and their onsets within the tolerance.

    Attributes:
        precision, recall, f_measure: Of the notes.
        f_with_offsets: Their ends too must agree, within 50 ms or a fifth of the length.
        frame_f_measure: Of the keys that sound, every 10 ms. Players in unison count once.
    """

    precision: float
    recall: float
    f_measure: float
    f_with_offsets: float
    frame_f_measure: float


def note_scores(estimate: Notes, reference: Notes, *, tolerance: float = 0.05) -> NoteScores:
    """Match notes one to one, so that as many as possible match."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    if not len(estimate) or not len(reference):
        return NoteScores(0.0, 0.0, 0.0, 0.0, 0.0)
    found, true = (np.c_[n.onset, n.offset, n.midi] for n in (estimate, reference))
    found = found[found[:, 0].argsort()]
    low, high = (np.searchsorted(found[:, 0], true[:, 0] + s * (tolerance + 1e-3)) for s in (-1, 1))
    rows = np.repeat(np.arange(len(true)), high - low)
    columns = np.concatenate([np.arange(a, b) for a, b in zip(low, high, strict=True)])
    apart = abs(true[rows] - found[columns])
    near = (apart[:, 0].round(4) <= tolerance) & (apart[:, 2] <= 0.5)
    slack = np.maximum(0.05, 0.2 * (true[rows, 1] - true[rows, 0]))

    def hits(allowed: NDArray[np.bool_]) -> int:
        pairs = rows[allowed].astype(np.int32), columns[allowed].astype(np.int32)
        graph = csr_array((allowed[allowed], pairs), (len(true), len(found)))
        return int((maximum_bipartite_matching(graph) >= 0).sum())

    begun, ended, total = (
        hits(near),
        hits(near & (apart[:, 1].round(4) <= slack)),
        len(found) + len(true),
    )
    heard, played = _frames(found), _frames(true)
    frames = 2 * len(np.intersect1d(heard, played, True)) / max(1, len(heard) + len(played))
    return NoteScores(
        begun / len(found), begun / len(true), 2 * begun / total, 2 * ended / total, frames
    )


def _frames(notes: NDArray[np.float64]) -> NDArray[np.int64]:
    """A number for each frame and key that sounds."""
    spans = np.ceil(notes[:, :2].clip(0, notes[:, 0].max() + 600) / _HOP - 1e-6).astype(np.int64)
    cells = [
        128 * np.arange(a, b) + round(key) for (a, b), key in zip(spans, notes[:, 2], strict=True)
    ]
    return np.unique(np.concatenate(cells))
