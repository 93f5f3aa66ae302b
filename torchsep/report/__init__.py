"""Plots, as functions that return matplotlib figures."""

from torchsep.report.plots import plot_onsets, plot_pitch

__all__ = ["plot_onsets", "plot_pitch"]
