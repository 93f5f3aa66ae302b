"""Plots of a training run."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from torchsep.report.style import canvas, colour, literal


def plot_confusion(confusion: Sequence[Sequence[int]], classes: Sequence[str]) -> Figure:
    """Counts of files, with a row for each true class, shaded by their share of the row."""
    counts, names = np.array(confusion), [literal(name) for name in classes]
    shares = counts / counts.sum(1, keepdims=True).clip(1)
    figure = canvas(2.5 + 0.5 * len(names), 2.2 + 0.5 * len(names))
    axes = figure.subplots()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for row, column in zip(*counts.nonzero(), strict=True):
        shade = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, counts[row, column], ha="center", va="center", color=shade)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="predicted", ylabel="true")
    return figure


def plot_learning_curves(fits: Mapping[str, Mapping[str, Sequence[float]]]) -> Figure:
    """A panel for each measure, with a line for each fit in training and on held-out data."""
    names = dict.fromkeys(name.removeprefix("held-out ") for name in next(iter(fits.values())))
    measures = [name for name in names if name != "learning rate" and not name.startswith("uSDR ")]
    figure = canvas(4.5 * len(measures), 3.6)
    for axes, measure in zip(
        figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
    ):
        for index, (name, label) in enumerate(
            {measure: "training", f"held-out {measure}": "held out"}.items()
        ):
            for number, values in enumerate(fit[name] for fit in fits.values() if name in fit):
                epochs = range(1, len(values) + 1)
                axes.plot(
                    epochs,
                    values,
                    color=colour(index),
                    lw=1,
                    alpha=0.7,
                    label=None if number else label,
                )
        axes.set(xlabel="epoch", ylabel=measure)
        axes.locator_params("x", integer=True)
        axes.legend(frameon=False)
    return figure
