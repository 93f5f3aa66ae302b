"""The plot of a sweep."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from torchsep.report.style import canvas, literal


def plot_sweep(
    settings: Sequence[Mapping[str, str]], scores: Sequence[float], measure: str
) -> Figure:
    """The score against each swept setting. Jobs that differ in that one alone are joined."""
    keys = list(dict.fromkeys(key for own in settings for key in own))
    figure = canvas(1 + 3.6 * len(keys), 3.4)
    panels = figure.subplots(1, len(keys), sharey=True, squeeze=False)[0]
    for axes, key in zip(panels, keys, strict=True):
        jobs = [(own, score) for own, score in zip(settings, scores, strict=True) if key in own]
        try:
            places: list[float] | list[str] = [float(own[key]) for own, _ in jobs]
            if len(set(places)) <= 8:
                axes.set_xticks(sorted({float(place) for place in places}))
        except ValueError:
            places = [literal(own[key]) for own, _ in jobs]
        lines: dict[str, list[tuple[object, float]]] = {}
        for place, (own, score) in zip(places, jobs, strict=True):
            others = ", ".join(f"{name}={value}" for name, value in own.items() if name != key)
            lines.setdefault(others, []).append((place, score))
        for others, points in lines.items():
            axes.plot(*zip(*sorted(points), strict=True), "o-", lw=1, label=literal(others))
        axes.set_xlabel(literal(key))
        if 1 < len(lines) <= 6:
            axes.legend(frameon=False, fontsize=8)
    panels[0].set_ylabel(literal(measure))
    return figure
