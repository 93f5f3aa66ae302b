"""Plots, as functions that return matplotlib figures. The HTML report is made of the same."""

from torchsep.report.analysis import plot_beats, plot_notes, plot_onsets, plot_pitch
from torchsep.report.learning import plot_confusion, plot_learning_curves
from torchsep.report.separation import plot_components, plot_cost, plot_scores, plot_spectrogram

__all__ = [
    "plot_beats",
    "plot_components",
    "plot_confusion",
    "plot_cost",
    "plot_learning_curves",
    "plot_notes",
    "plot_onsets",
    "plot_pitch",
    "plot_scores",
    "plot_spectrogram",
]
