"""Plots that set systems, or the jobs of a sweep, side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from torchsep.metrics import statistics
from torchsep.report.style import canvas, colour, literal

_MOST_STEMS = 8


def plot_stems(systems: Mapping[str, statistics.Scores], metrics: Sequence[str]) -> Figure:
    """A panel for each stem. Each system gets a box for its quartiles and a dot for each track."""
    every = (stem for own in systems.values() for m in metrics for _, stem in own.cells(m))
    stems = [*dict.fromkeys(every)][:_MOST_STEMS] or [""]
    margin = 0.075 * min(60, max(map(len, systems)))
    figure = canvas(1 + margin + 2.4 * len(stems), len(metrics) * (1.2 + 0.4 * len(systems)))
    rows = figure.subplots(len(metrics), len(stems), sharex="row", sharey="row", squeeze=False)
    for panels, metric in zip(rows, metrics, strict=True):
        names = [name for name, own in systems.items() if own.cells(metric)]
        for axes, stem in zip(panels, stems, strict=True):
            for place, name in enumerate(names):
                if len(values := np.clip([*systems[name].cells(metric, stem).values()], -200, 200)):
                    low, middle, high = np.percentile(values, [25, 50, 75])
                    axes.barh(place, high - low, 0.6, low, color=colour(place), alpha=0.25)
                    axes.plot([middle] * 2, [place - 0.3, place + 0.3], color="black", lw=1.5)
                    spread = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                    axes.plot(values, place + spread, ".", color=colour(place), ms=5)
            axes.use_sticky_edges = False
            axes.set(title=literal(stem), xlabel=statistics.title(metric))
            axes.grid(axis="x", alpha=0.3)
        panels[0].set_yticks(range(len(names)), [literal(name[-60:]) for name in names])
        panels[0].set_ylim(max(1, len(names)) - 0.5, -0.5)
    return figure


def plot_sweep(
    settings: Sequence[Mapping[str, str]], scores: Sequence[statistics.Figure], measure: str
) -> Figure:
    """The score against each swept setting. A line joins jobs that differ only in a number."""
    keys = list(dict.fromkeys(key for own in settings for key in own))
    figure = canvas(1 + 3.6 * len(keys), 3.4)
    panels = figure.subplots(1, len(keys), sharey=True, squeeze=False)[0]
    for axes, key in zip(panels, keys, strict=True):
        jobs = [(own, score) for own, score in zip(settings, scores, strict=True) if key in own]
        try:
            places, style = [float(own[key]) for own, _ in jobs], "o-"
            if len(set(places)) <= 8:
                axes.set_xticks(sorted(set(places)))
        except ValueError:
            names = sorted({own[key] for own, _ in jobs})
            places, style = [names.index(own[key]) for own, _ in jobs], "o"
            axes.set_xticks(range(len(names)), map(literal, names), rotation=30 * (len(names) > 4))
            axes.set_xlim(-0.5, len(names) - 0.5)
        lines: dict[str, list[tuple[float, ...]]] = {}
        for place, (own, score) in zip(places, jobs, strict=True):
            others = ", ".join(f"{name}={value}" for name, value in own.items() if name != key)
            lines.setdefault(others, []).append((place, *score[:3]))
        for index, (others, points) in enumerate(lines.items()):
            x, value, low, high = np.array(sorted(points)).T
            x += (style == "o") * 0.4 * ((index + 0.5) / len(lines) - 0.5)
            axes.plot(x, value, style, color=colour(index), lw=1, label=literal(others))
            axes.vlines(x, low, high, color=colour(index), lw=1, alpha=0.6)
        axes.set_xlabel(literal(key))
        if 1 < len(lines) <= 6:
            axes.legend(frameon=False, fontsize=8)
    panels[0].set_ylabel(literal(measure))
    return figure
