"""Plots of a separation."""

from collections.abc import Sequence

import torch
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.dsp.scales import LogFrequency
from torchsep.errors import InputError
from torchsep.metrics.bss import bss_eval_windowed
from torchsep.report.style import canvas, colour, decibels, draw_spectrogram, hertz_ticks, literal
from torchsep.separation.cascade import CascadeParts
from torchsep.separation.factorisation.factorise import FactorParts
from torchsep.separation.parts import JoinedParts, Parts
from torchsep.separation.stems import Stems

#: Where the time axis of `plot_spectrogram` starts, and its width, as shares of the figure's.
TIME_AXIS = (0.06, 0.87)
_MOST_COMPONENTS = 24


@entrance("waveform", "scale")
def plot_spectrogram(waveform: Tensor, sample_rate: int, *, scale: Tensor | None = None) -> Figure:
    """The spectrogram of ``(channel, time)``, in dB below the peak of the waveform `scale`.

    Give the mixture as `scale` for each of its stems, and all share one colour scale.
    """
    levels = decibels(waveform, sample_rate)
    top = float((levels if scale is None else decibels(scale, sample_rate)).max())
    figure = Figure((12, 1.9), dpi=110)
    axes = figure.add_axes((TIME_AXIS[0], 0.15, TIME_AXIS[1], 0.8))
    mesh = draw_spectrogram(axes, levels, sample_rate, waveform.shape[-1] / sample_rate, top)
    axes.xaxis.set_major_formatter("{x:g} s")
    axes.tick_params(labelsize=8)
    bar = figure.colorbar(mesh, figure.add_axes((0.94, 0.15, 0.01, 0.8)), format="%d dB")
    bar.ax.tick_params(labelsize=8)
    return figure


def plot_components(stems: Stems, sample_rate: int) -> Figure:
    """The template and the activation of the loudest components, coloured by their stem.

    Stems that were made from notes are each their own component.
    """
    parts, groups = _ungrouped(stems.parts), _groups(stems.parts)
    components = parts.components
    owners, kept = groups.argmax(0).tolist(), groups.any(0).tolist()
    loudest = components.shares[0].argsort(descending=True)[:_MOST_COMPONENTS].tolist()
    shown = sorted(loudest, key=lambda k: (not kept[k], owners[k], k))
    spectra, activations = components.spectra[0].cpu(), components.activations[0].cpu()
    pooling, hertz = (
        LogFrequency()(spectra.T, sample_rate),
        LogFrequency().centres(sample_rate, spectra),
    )
    templates = spectra @ (pooling / pooling.sum(-1, keepdim=True)).T
    seconds = (
        torch.arange(activations.shape[-1]) * components.framing(sample_rate).hop / sample_rate
    )

    figure = canvas(12, 1.2 + 0.28 * len(shown))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(1, 3))
    for row, k in enumerate(shown):
        shade = colour(owners[k]) if kept[k] else "0.7"
        for axes, x, y in ((left, hertz, templates[k].sqrt()), (right, seconds, activations[k])):
            axes.fill_between(
                x, -row, 0.9 * y / y.max().clamp_min(1e-30) - row, color=shade, lw=0.3
            )
    left.set(xscale="log", xlabel="template (Hz)", xlim=hertz[[0, -1]].tolist())
    hertz_ticks(left.xaxis, float(hertz[0]), float(hertz[-1]), (100, 1000, 10000))
    left.set_yticks(
        [0.3 - row for row in range(len(shown))], [literal(parts.names[k]) for k in shown]
    )
    right.set(
        xlabel="activation (seconds)",
        xlim=(0, max(float(seconds[-1]), 1e-3)),
        ylim=(0.8 - len(shown), 1.1),
    )
    _legend(figure, stems.names if len(stems.names) == len(groups) else stems.parts.names)
    return figure


def cost_curves(parts: Parts) -> list[Tensor]:
    """The curve of each factorisation in `parts` that tracked its cost."""
    parts = _ungrouped(parts)
    if isinstance(parts, CascadeParts):
        return cost_curves(parts.stage) + cost_curves(parts.branches)
    if isinstance(parts, FactorParts) and parts.fits.cost is not None:
        return list(parts.fits.cost.detach().flatten(0, -2).cpu())
    return []


def plot_cost(stems: Stems) -> Figure:
    """The cost of each factorisation by iteration. The model needs ``track_cost=True``."""
    if not (curves := cost_curves(stems.parts)):
        raise InputError("no cost was recorded; separate with a model that has track_cost=True")
    figure = canvas(12, 2.4)
    axes = figure.subplots()
    for curve in curves:
        axes.plot((curve / curve[0].clamp_min(1e-30)).clamp_min(1e-9), color="0.25", lw=1)
    axes.set(xlabel="iteration", ylabel="cost over the first", yscale="log", xlim=(0, None))
    return figure


@entrance("estimates", "references")
def plot_scores(
    estimates: Tensor, references: Tensor, sample_rate: int, names: Sequence[str]
) -> Figure:
    """SDR, SIR and SAR in windows of 500 ms, for ``(source, channel, time)`` in one order."""
    scores = bss_eval_windowed(estimates.detach().cpu(), references.cpu(), sample_rate)
    figure = canvas(12, 4.6)
    panels = figure.subplots(3, sharex=True)
    for axes, (measure, curves) in zip(panels, vars(scores).items(), strict=True):
        for index, curve in enumerate(curves.clamp(-30, 80)):
            axes.plot(0.25 * (1 + torch.arange(len(curve))), curve, color=colour(index), lw=1.2)
        axes.set(ylabel=f"{measure.upper()} (dB)", xlim=(0, references.shape[-1] / sample_rate))
        axes.grid(color="0.9")
    panels[-1].set_xlabel("seconds")
    _legend(figure, names)
    return figure


def _ungrouped(parts: Parts) -> Parts:
    return _ungrouped(parts.inner) if isinstance(parts, JoinedParts) else parts


def _groups(parts: Parts) -> Tensor:
    """``(stem, component)`` of the first item."""
    if isinstance(parts, JoinedParts):
        return parts.groups[0].cpu().float() @ _groups(parts.inner)
    return torch.eye(len(parts.names))


def _legend(figure: Figure, names: Sequence[str]) -> None:
    handles = [Line2D([], [], color=colour(index), lw=4) for index in range(len(names))]
    figure.legend(handles, map(literal, names), loc="outside upper right", ncols=8, frameon=False)
