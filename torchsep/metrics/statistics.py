"""From the scores of single tracks to the figures, intervals and tests of a paper."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A track, a stem, a metric and its value.
Score = tuple[str, str, str, float]
#: What stands for all stems together.
MEAN = "mean"

_MEDIANS = ("sdr", "isr", "sir", "sar")  # museval takes the median of these over tracks
_DRAWS = 2000


class Figure(NamedTuple):
    """A `value` with its 95% interval, from so many `tracks`."""

    value: float
    low: float
    high: float
    tracks: int


class Scores:
    """One system's. Values that are NaN, as those of a silent source, are left out."""

    def __init__(self, scores: Iterable[Sequence[object]]) -> None:
        self.values: dict[str, dict[tuple[str, str], float]] = defaultdict(dict)
        for track, stem, metric, value in scores:
            if isinstance(value, int | float) and not math.isnan(value):
                self.values[str(metric)][str(track), str(stem)] = value

    def cells(self, metric: str, stem: str = MEAN) -> dict[tuple[str, str], float]:
        """The values by track and stem."""
        every = self.values.get(metric, {})
        return {key: value for key, value in every.items() if stem in (MEAN, key[1])}

    def overall(self, metric: str) -> float:
        return figure(self.cells(metric), metric).value


def title(metric: str) -> str:
    """As papers write it."""
    measure, _, variant = metric.replace("si_sdr", "si-sdr").partition("_")
    if measure in ("si-sdr", "usdr", *_MEDIANS):
        return f"{measure.upper().replace('US', 'uS')} {variant}".strip() + " (dB)"
    return "MUSHRA" if metric == "mushra" else metric.replace("_", " ")


def aggregation(metric: str) -> str:
    """How `figure` reaches its value for all stems."""
    if metric in _MEDIANS:
        return "median of windows, median of tracks, mean of sources"
    return "mean of " + "windows, then " * metric.endswith("windowed") + "sources, then tracks"


def figure(cells: Mapping[tuple[str, str], float], metric: str) -> Figure:
    """Of values by track and stem. The interval is a bootstrap over tracks, and needs two."""
    if not cells:
        return Figure(math.nan, math.nan, math.nan, 0)
    table = _table(cells)
    if metric not in _MEDIANS:
        table = np.nanmean(table, 1, keepdims=True)

    def statistic(rows: NDArray[np.int64]) -> NDArray[np.float64]:
        drawn = np.ma.masked_invalid(table[rows])
        stems = np.ma.median(drawn, -2) if metric in _MEDIANS else drawn.mean(-2)
        return np.asarray(stems.mean(-1))

    count, rng = len(table), np.random.default_rng(0)
    value, low, high = float(statistic(np.arange(count))), math.nan, math.nan
    if count > 1:
        at_once = max(1, min(_DRAWS, 10**6 // table.size))
        draws = [
            statistic(rng.integers(0, count, (at_once, count))) for _ in range(0, _DRAWS, at_once)
        ]
        low, high = np.percentile(np.concatenate(draws), [2.5, 97.5]).tolist()
    return Figure(value, low, high, count)


def common(systems: Collection[Scores], metric: str) -> set[tuple[str, str]]:
    """The tracks and stems that all have, of the systems that have any."""
    each = [set(cells) for own in systems if (cells := own.cells(metric))]
    return set.intersection(*each) if each else set()


def figures(systems: Mapping[str, Scores]) -> Iterator[tuple[str, str, str, Figure]]:
    """For each system, stem and metric. `MEAN` is only over what all systems have in `common`."""
    for metric, stems in _stems(systems).items():
        shared = common(systems.values(), metric)
        for name, own in systems.items():
            for stem in stems:
                cells = own.cells(metric, stem)
                if cells := {k: v for k, v in cells.items() if stem != MEAN or k in shared}:
                    yield name, stem, metric, figure(cells, metric)


def comparisons(
    systems: Mapping[str, Scores],
) -> Iterator[tuple[str, str, str, str, Figure, float]]:
    """For each pair, stem and metric, the first less the second on the same tracks, and its p.

    That is Wilcoxon's signed-rank test, with Holm's correction over a metric's pairs and stems.
    Those of `MEAN` are corrected apart.
    """
    for metric, stems in _stems(systems).items():
        for family in ([stem for stem in stems if stem != MEAN], {MEAN} & {*stems}):
            found, chances = [], []
            for (a, first), (b, second) in combinations(systems.items(), 2):
                for stem in family:
                    x, y = first.cells(metric, stem), second.cells(metric, stem)
                    gaps = {key: _bounded(x[key]) - _bounded(y[key]) for key in x if key in y}
                    if gaps:
                        found.append((a, b, stem, metric, figure(gaps, metric)))
                        chances.append(_signed_rank(np.nanmean(_table(gaps), 1)))
            yield from ((*row, p) for row, p in zip(found, holm(chances), strict=True))


def holm(chances: Sequence[float]) -> list[float]:
    """The p-values of several tests, corrected for their number (Holm 1979)."""
    order = np.argsort(chances)
    scaled = np.array(chances)[order] * np.arange(len(order), 0, -1)
    return [*map(float, np.maximum.accumulate(scaled).clip(0, 1)[np.argsort(order)])]


def _signed_rank(gaps: NDArray[np.float64]) -> float:
    from scipy.stats import wilcoxon

    return float(wilcoxon(gaps).pvalue) if gaps.any() else 1.0


def _stems(systems: Mapping[str, Scores]) -> dict[str, list[str]]:
    """Those of each metric, and `MEAN` if there are several."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for own in systems.values():
        for metric, cells in own.values.items():
            found[metric] |= dict.fromkeys(stem for _, stem in cells)
    return {
        metric: [*{**own, **({MEAN: None} if len(own) > 1 else {})}]
        for metric, own in found.items()
    }


def _table(cells: Mapping[tuple[str, str], float]) -> NDArray[np.float64]:
    """``(track, stem)``, with NaN where there is no value."""
    tracks, stems = (
        {name: i for i, name in enumerate(sorted({*own}))} for own in zip(*cells, strict=True)
    )
    table = np.full((len(tracks), len(stems)), np.nan)
    for (track, stem), value in cells.items():
        table[tracks[track], stems[stem]] = _bounded(value)
    return table


def _bounded(value: float) -> float:
    """A perfect estimate scores infinity, of which no difference can be taken."""
    return min(max(value, -999), 999)
