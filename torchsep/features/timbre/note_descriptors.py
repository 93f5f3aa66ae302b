"""How each note of a mixture sounds, as far as the other notes let it be heard."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from torchsep.dsp.polarity import polarity
from torchsep.dsp.resample import resample
from torchsep.dsp.segments import frame_counts, scaled, within
from torchsep.features.harmonics import BANDS, HOP, KEYS, LOWEST, RATE, STEPS, heard, pitch_bands
from torchsep.labels.notes import Notes

_HARMONICS, _LOW, _PLACES = 16, 6, 16
#: A note is read at these frames from its onset, at these shares of its body, and after its end.
_ATTACK, _BODY, _RELEASE = (-3, 1, 3), (0.0, 0.25, 0.5, 0.75, 0.95), 5
_POINTS = len(_ATTACK) + len(_BODY) + 1
#: The values that `describe_notes` gives each note.
FEATURES = _POINTS * (_HARMONICS + 2 * _LOW + 2) + 5 * _HARMONICS + 2 * _PLACES + 2 * _LOW + 2


@dataclass(frozen=True)
class Described:
    """The notes of a batch. Past each item's number of notes, in `sizes`, all is zero.

    Attributes:
        rows: ``(batch, note, 4)``: onset, offset, key and log amplitude.
        features: ``(batch, note, FEATURES)``. Unlike the amplitude, none depends on the level.
    """

    rows: Tensor
    features: Tensor
    sizes: Sequence[int]

    def some(self, items: list[int]) -> "Described":
        return Described(self.rows[items], self.features[items], [self.sizes[i] for i in items])


def describe_notes(waveform: Tensor, sample_rate: int, notes: Notes) -> tuple[Tensor, Tensor]:
    """The rows and features of `Described`, for one recording ``(channel, time)``."""
    found = describe_batch(waveform[None], sample_rate, [notes])
    return found.rows[0, : len(notes)], found.features[0, : len(notes)]


def describe_batch(
    waveform: Tensor,
    sample_rate: int,
    notes: Sequence[Notes],
    lengths: Sequence[int] | None = None,
    bands: Tensor | None = None,
) -> Described:
    """The `notes` of each item of ``(batch, channel, time)``, which has these `lengths`.

    `bands` are the `pitch_bands` that the notes were heard in, if those are at hand.
    """
    tunings = waveform.new_tensor([float(own.tuning) for own in notes]).float()
    if bands is None:
        bands = pitch_bands(heard(waveform, sample_rate, RATE, lengths).float(), tunings)
    bands = bands.float()
    if waveform.shape[1] == 2:
        both = resample(waveform * polarity(waveform), sample_rate, RATE, lengths).transpose(0, 1)
        bands = torch.cat([bands, pitch_bands(both.flatten(0, 1).float(), tunings.repeat(2))])
    batch, count, sizes = len(notes), bands.shape[1], [len(own) for own in notes]
    # The frames of all items lie end to end, and so do their notes.
    bands = bands.unflatten(0, (-1, batch)).flatten(1, 2)
    table = np.zeros((5, batch, max(1, *sizes)), np.float32)
    counts = frame_counts(scaled(lengths, sample_rate, RATE), HOP) or [count] * batch
    for item, own in enumerate(notes):
        table[:3, item, : len(own)] = [x.tolist() for x in (own.onset, own.offset, own.midi)]
        table[3:, item] = [[item * count], [counts[item] - 1]]
    onset, offset, key, first, last = torch.from_numpy(table).to(bands).flatten(1)
    key = (key - LOWEST).round().long().clamp(0, KEYS - 1)
    frames = (_frames(onset, offset).minimum(last[:, None]) + first[:, None]).long()
    orders = torch.arange(1, _HARMONICS + 1).to(bands)
    centres = _band(key[:, None], orders)

    # Each is (note, point, harmonic), and the first has a further axis for the bands around one.
    around = _read(
        bands[0, :, 0], frames[..., None], centres[..., None] + key.new_tensor([-1, 0, 1])
    )
    peaks, body = around.amax(-1), slice(len(_ATTACK), -1)
    amplitude = peaks[:, body, :4].square().mean(1).sum(-1).sqrt() + 1e-12
    real = within(sizes, onset.view(batch, -1))
    purity = _purity(key, amplitude, (onset, offset), real, count, frames, centres)
    sharp = _read(bands[0, :, 1], frames, centres[:, :_LOW])
    gaps = _read(bands[0, :, 0], frames, _band(key[:, None], orders[:_LOW] - 0.5))
    levels, sharp, gaps = (
        (x / amplitude[:, None, None] + 1e-3).log() / 2 + 1.5 for x in (peaks, sharp, gaps)
    )
    trust = purity.square() * peaks + 1e-20
    detuning = (around[..., 2] - around[..., 0]) / (peaks + 1e-12)
    pitch = [3 * _mean(detuning[..., own], trust[..., own], -1) for own in (slice(4), slice(4, 12))]

    clean = purity[:, body].square() + 1e-3
    shape = _mean(levels[:, body], clean, 1)
    unsteady = 4 * _mean((levels[:, body] - shape[:, None]).abs(), clean, 1)
    clean = clean.mean(1)
    features = [
        *(x.flatten(1) for x in (levels, sharp, gaps, torch.stack(pitch, -1))),
        *(shape, shape * clean, unsteady, 2 * purity[:, body].mean(1) - 1, 2 * purity[:, 1] - 1),
        *_formants(shape, clean, centres),
        _position(bands[:, :, 0], frames[:, 2:-1], centres[:, :_LOW], trust[:, 2:-1, :_LOW]),
    ]
    found = torch.stack([onset, offset, key, amplitude.log()], 1), torch.cat(features, 1)
    rows, described = (x.unflatten(0, (batch, -1)).where(real[..., None], 0) for x in found)
    return Described(rows, described, sizes)


def _band(key: Tensor, orders: Tensor) -> Tensor:
    return STEPS * key + 1 + (12 * STEPS * orders.log2()).round().long()


def _frames(onset: Tensor, offset: Tensor) -> Tensor:
    first, end = (x[:, None] * RATE / HOP for x in (onset, offset))
    settled = (first + 4).minimum((first + end) / 2)
    body = settled.lerp((end - 2).maximum(settled), first.new_tensor(_BODY))
    points = torch.cat([first + first.new_tensor(_ATTACK), body, end + _RELEASE], 1)
    return points.round().clamp_min(0)


def _read(values: Tensor, frames: Tensor, bands: Tensor) -> Tensor:
    """``(frame, band)`` at each note's `frames` and `bands`. Outside the bands it is zero."""
    return pad(values, (1, 1))[frames[:, :, None], bands[:, None].clamp(-1, BANDS) + 1]


def _mean(values: Tensor, weights: Tensor, axis: int) -> Tensor:
    return (values * weights).sum(axis) / weights.sum(axis)


def _purity(
    key: Tensor,
    amplitude: Tensor,
    span: tuple[Tensor, Tensor],
    real: Tensor,
    length: int,
    frames: Tensor,
    centres: Tensor,
) -> Tensor:
    """Each harmonic's share of what all notes would put in its band, if all sounded alike."""
    combs = torch.from_numpy(_combs()).to(amplitude)
    times = torch.arange(length).to(amplitude)[:, None] * HOP / RATE
    onset, offset, level = (x.view(len(real), 1, -1) for x in (*span, amplitude * real.flatten()))
    sounding = ((times > onset - 0.03) & (times < offset + 0.08)) * level
    total = _read((sounding @ combs[key.view_as(real)]).flatten(0, 1), frames, centres)
    own = pad(combs, (0, 1))[key[:, None], centres.clamp_max(BANDS)] * amplitude[:, None]
    return own[:, None] / total.maximum(own[:, None]).clamp_min(1e-20)


@cache
def _combs() -> NDArray[np.float32]:
    """``(key, band)``: a note whose harmonics fall by 6 dB an octave."""
    orders, bands = np.arange(1, 25)[:, None], np.arange(BANDS)
    # The window's lobe is some 12 Hz wide, which is many bands at the bottom.
    widths = 1.2 + 12 / (27.5 * 2 ** (bands / 12 / STEPS) * math.log(2) / 12 / STEPS)
    centres = STEPS * np.arange(KEYS)[:, None, None] + 1 + (12 * STEPS * np.log2(orders)).round()
    lobes = np.exp(-(((centres - bands) / widths) ** 2).clip(0, 30))
    return np.asarray((lobes / orders).sum(1), np.float32)


def _formants(shape: Tensor, clean: Tensor, centres: Tensor) -> tuple[Tensor, Tensor]:
    """The harmonics' levels on a fixed frequency axis, and how well each place is known."""
    places = torch.linspace(0.25 * BANDS, BANDS, _PLACES).to(shape)
    near = (1 - (centres[..., None] - places).abs() / (1.5 * (places[1] - places[0]))).relu()
    weights = near * clean[..., None]
    known = weights.sum(1)
    return (weights * shape[..., None]).sum(1) / (known + 0.02), 2 * known.tanh()


def _position(bands: Tensor, frames: Tensor, centres: Tensor, trust: Tensor) -> Tensor:
    """The balance and the correlation of two channels, by harmonic and overall. Mono gives 0."""
    if len(bands) == 1:
        return trust.new_zeros(len(trust), 2 * _LOW + 2)
    middle, left, right = (_read(own, frames, centres).square() for own in bands)
    cues = torch.stack([left - right, 4 * middle - 2 * (left + right)], -1)
    cues = (cues / (left + right + 1e-24)[..., None]).clamp(-2, 2)
    trust = trust[..., None]
    overall = _mean(cues.flatten(1, 2), trust.flatten(1, 2), 1)
    return torch.cat([2 * _mean(cues, trust, 1).flatten(1), 6 * overall], 1)
