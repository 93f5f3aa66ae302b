"""Plots of onsets, beats, pitch and notes over the spectrogram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from torchsep.analysis.beats import Beats
from torchsep.analysis.onsets import Onsets
from torchsep.arrays import entrance
from torchsep.features.pitch import Pitch
from torchsep.labels.notes import Notes
from torchsep.labels.strokes import PIECES
from torchsep.report.style import canvas, colour, decibels, draw_spectrogram, literal


@entrance("waveform")
def plot_onsets(
    waveform: Tensor, sample_rate: int, onsets: Onsets, *, reference: Sequence[float] | None = None
) -> Figure:
    """The onsets of one recording ``(channel, time)``, with the curves they were picked from."""
    figure = canvas(12, 5.5)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _backdrop(above, waveform, sample_rate)
    span = above.get_xaxis_transform()
    above.vlines(
        onsets.seconds().cpu(), 0, 1, transform=span, color=colour(3), lw=0.8, label="onsets"
    )
    if reference is not None:
        above.plot(
            reference, [0.97] * len(reference), "v", color=colour(0), transform=span, label="labels"
        )
    for curve, name, shade in (
        (onsets.strength, "strength", "0.2"),
        (onsets.threshold, "threshold", colour(1)),
    ):
        below.plot(onsets.times.cpu(), curve.detach().cpu(), color=shade, lw=0.8, label=name)
    below.set(xlabel="seconds", ylabel="onset strength")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


@entrance("waveform")
def plot_beats(
    waveform: Tensor,
    sample_rate: int,
    beats: Beats,
    *,
    reference: tuple[ArrayLike, ArrayLike] | None = None,
) -> Figure:
    """The beats of one recording ``(channel, time)``. `reference` is times and places."""
    figure = canvas(12, 5.5)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _backdrop(above, waveform, sample_rate)
    span, first = above.get_xaxis_transform(), beats.positions == 1
    above.vlines(beats.times[~first], 0, 1, transform=span, color=colour(1), lw=0.6, label="beats")
    above.vlines(beats.times[first], 0, 1, transform=span, color=colour(3), lw=1.4, label="bars")
    if reference is not None:
        times, places = map(np.asarray, reference)
        sizes, heights = np.where(places == 1, 70, 20), np.full(len(times), 0.97)
        above.scatter(
            times,
            heights,
            sizes,
            marker="v",
            color=colour(0),
            transform=span,
            label="labels",
            zorder=3,
        )
    beat, bar = (own.detach().cpu().sigmoid() for own in (beats.pulse.beat, beats.pulse.first))
    for curve, shade in ((beat, colour(1)), (beat * bar, colour(3))):
        below.plot(np.arange(len(curve)) * beats.pulse.hop, curve, color=shade, lw=0.8)
    below.set(xlabel="seconds", ylabel="chance", ylim=(0, 1))
    above.set_title(f"{beats.tempo:.1f} beats a minute" if len(beats) else "no pulse", loc="left")
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


@entrance("waveform")
def plot_pitch(
    waveform: Tensor,
    sample_rate: int,
    pitch: Pitch,
    *,
    reference: tuple[ArrayLike, ArrayLike] | None = None,
) -> Figure:
    """The pitch of one recording ``(channel, time)``. `reference` is times and hertz."""
    figure = canvas(12, 5)
    axes = figure.subplots()
    _backdrop(axes, waveform, sample_rate)
    if reference is not None:
        axes.plot(reference[0], _voiced(reference[1]), ".", color=colour(9), ms=6, label="labels")
    for voice, hertz in enumerate(pitch.hertz.detach().cpu()):
        name = f"voice {voice + 1}" if len(pitch.hertz) > 1 else "pitch"
        axes.plot(
            pitch.times, _voiced(hertz.numpy()), ".", color=colour(3 - voice), ms=2, label=name
        )
    axes.set(xlabel="seconds", ylim=(28, min(5000, sample_rate / 2)))
    figure.legend(loc="outside upper right", ncols=9, frameon=False, markerscale=3)
    return figure


@entrance("waveform")
def plot_notes(
    waveform: Tensor,
    sample_rate: int,
    notes: Notes,
    *,
    reference: Notes | None = None,
    beats: Beats | None = None,
) -> Figure:
    """The notes of one recording ``(channel, time)``, each as a bar with a tick at its onset.

    Notes that are assigned to players have their colours. Strokes lie below, and `beats` give
    numbered bar lines.
    """
    figure = canvas(12, 6)
    rows = [5, 1] if notes.drums else [1]
    axes, *below = figure.subplots(len(rows), sharex=True, squeeze=False, height_ratios=rows)[:, 0]
    _backdrop(axes, waveform, sample_rate)
    tuning, seconds = 2 ** (float(notes.tuning) / 12), waveform.shape[-1] / sample_rate
    pitches = [220.0, 440.0]
    drawn = [(reference, "labels", colour(9), 6)]
    if notes.part is None:
        drawn.append((notes, "notes", colour(3), 2))
    else:
        drawn += [
            (notes.some(notes.part == i), literal(n), colour(i), 3)
            for i, n in enumerate(notes.players)
        ]
    for own, name, shade, width in drawn:
        if own is not None:
            shown = own.onset < seconds
            onset, offset, hertz = own.onset[shown], own.offset[shown], tuning * own.hertz[shown]
            axes.hlines(hertz, onset, offset, color=shade, lw=width, label=name)
            axes.plot(onset, hertz, "|", color=shade, ms=width + 5)
            pitches += hertz.tolist()
    axes.set(
        xlim=(0, seconds),
        ylim=(max(25, min(pitches) / 1.5), min(max(pitches) * 2, sample_rate / 2)),
    )
    figure.axes[-1].set_xlabel("seconds")
    if strokes := notes.drums:
        below[0].scatter(
            strokes.onset, strokes.piece, strokes.velocity / 5, color=colour(len(notes.players))
        )
        below[0].set(ylim=(-0.6, 4.6), yticks=range(5), yticklabels=[*PIECES])
    if beats:
        bars = beats.times[(beats.positions == 1) & (beats.times < seconds)].tolist()
        for panel in (axes, *below):
            panel.vlines(bars, 0, 1, transform=panel.get_xaxis_transform(), color="#555", lw=0.6)
        numbers = axes.secondary_xaxis("top")
        numbers.set_ticks(bars, [str(n + 1) for n in range(len(bars))])
        numbers.set_xlabel(f"bars, at {beats.tempo:.0f} beats a minute")
    names = axes.secondary_yaxis("right")
    names.set_ticks(
        [16.35 * 2**octave for octave in range(9)], [f"C{octave}" for octave in range(9)]
    )
    names.set_ticks([], minor=True)
    figure.legend(loc="outside upper right", ncols=8, frameon=False)
    return figure


def _backdrop(axes: Axes, waveform: Tensor, sample_rate: int) -> None:
    levels = decibels(waveform, sample_rate)
    draw_spectrogram(
        axes, levels, sample_rate, waveform.shape[-1] / sample_rate, float(levels.max()), "Greys"
    )


def _voiced(hertz: ArrayLike) -> ArrayLike:
    return np.where(np.asarray(hertz) > 0, hertz, np.nan)
