"""Plots, as functions that return matplotlib figures."""

from torchsep.report.learning import plot_confusion, plot_learning_curves
from torchsep.report.plots import plot_onsets, plot_pitch

__all__ = ["plot_confusion", "plot_learning_curves", "plot_onsets", "plot_pitch"]
