"""Share a spectrogram among players whose notes are known.

A note is a comb that follows its own pitch and level from frame to frame, and keeps one shape: the
shares of its harmonics. The shape leans on that of the player's neighbouring notes, which decides
whose a partial is where two notes coincide. Each player also has a smooth spectrum of noise, and
each drum is only that. All are fitted by expectation-maximisation of the KL divergence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.analysis.alignment import Alignment
from torchsep.dsp.moving import moving_average
from torchsep.dsp.segments import add_at, trimmed
from torchsep.features.harmonics import to_hertz
from torchsep.separation.masking import Spectrum
from torchsep.separation.parts import unit_sum
from torchsep.separation.pitched.combs import Combs

_HARMONICS = 40
_BEFORE, _AFTER, _STROKE = 0.08, 0.25, 0.5  # seconds in which a note or a drum may sound
_NARROW = 0.002
_LEAN = 0.7  # how much of a note's shape is that of its neighbours


@dataclass(frozen=True)
class _Cells:
    """One for each frame of each note. Frames and parts are numbered through the whole batch."""

    frame: Tensor
    note: Tensor
    part: Tensor
    key: Tensor
    prior: Tensor

    @classmethod
    def of(
        cls, notes: Sequence[Sequence[float]], hop: float, counts: Sequence[int], like: Tensor
    ) -> "_Cells":
        """`notes` are an item, part, onset, offset and key each. `like` is the spectrogram."""
        item, part, onset, offset, key = np.array(notes, float).reshape(-1, 5).T
        frames = np.array(counts)[item.astype(int)]
        first, end = (
            np.ceil(x / hop).clip(0, frames).astype(int) for x in (onset - _BEFORE, offset + _AFTER)
        )
        note = np.repeat(np.arange(len(item)), end - first)
        frame = end[note] + np.arange(len(note)) - (end - first).cumsum()[note]
        prior = np.exp(-(frame * hop - offset[note]).clip(0) / 0.1)
        table = np.stack([item[note] * like.shape[1] + frame, note, part[note], key[note]])
        indices = torch.from_numpy(table.astype(int)).to(like.device)
        return cls(indices[0], indices[1], indices[2], indices[3], torch.from_numpy(prior).to(like))


def part_spectra(
    spectrum: Spectrum, alignments: Sequence[Alignment], *, iterations: int, bins: int | None = None
) -> Tensor:
    """``(batch, part, frame, freq)``: each part's model of the magnitudes, at any scale.

    It covers the first `bins`. An item with fewer parts than another gets zeros for those it lacks.
    """
    x = spectrum.mono.mT
    x, counts = pad(x, (0, (bins or x.shape[2]) - x.shape[2])), spectrum.counts
    mean = x.sum((1, 2), keepdim=True) / x.new_tensor(counts)[:, None, None] / x.shape[2]
    x = trimmed((x / (mean + 1e-18) + 1e-6).mT, counts).mT
    stft, rate = spectrum.stft, spectrum.sample_rate
    fit = _Fit(x.contiguous(), counts, alignments, stft.hop / rate, rate / stft.n_fft)
    for step in range(iterations):
        # The lobes start wide, to find a player who is out of tune, and then narrow.
        fit.improve(max(_NARROW, 4 * _NARROW * 0.75**step))
    return fit.spectra()


class _Fit:
    """The model of `x` ``(batch, frame, freq)``.

    Each cell has a `pitch` in bins, a `gain` and a `shape`. The `noise` spectra are those of the
    players and then of the drums, whose levels are `strokes`.
    """

    def __init__(
        self,
        x: Tensor,
        counts: Sequence[int],
        alignments: Sequence[Alignment],
        hop: float,
        spacing: float,
    ) -> None:
        self.x, self.players = x, max(len(own.parts) for own in alignments)
        self.present = [len(own.parts) for own in alignments]
        pitched, struck = (
            [
                (item, item * self.players + index, *note[:3])
                for item, own in enumerate(alignments)
                for index, part in enumerate(own.parts)
                if (part.program is None) == drums
                for note in part.notes
            ]
            for drums in (False, True)
        )
        self.cells, self.notes = _Cells.of(pitched, hop, counts, x), len(pitched)
        self.strokes, self.drummers = _strokes(struck, self.players, hop, counts, x)
        tunings = x.new_tensor([own.tuning for own in alignments])
        keys = self.cells.key + tunings[self.cells.part // self.players]
        self.written = to_hertz(keys) / spacing
        self.pitch, self.gain = self.written, self.cells.prior
        self.shape = (self._range(1, _HARMONICS + 1).to(x) ** -0.7).expand(len(keys), -1)
        slope = 1 / (1 + self._range(0, x.shape[2]).to(x) * spacing / 500)
        levels = x.new_tensor([0.01] * self.players + [0.2] * len(self.drummers))
        self.noise = (levels[:, None] * slope).expand(len(x), -1, -1)
        every = self._range(0, 128).to(x)
        self.nearness = torch.exp(-(every[:, None] - every).abs().clamp_max(30))

    def improve(self, blur: float) -> None:
        """One step, with lobes widened by this share of their frequency."""
        x, cells, levels, combs = self.x, self.cells, self._levels(), self._combs(blur)
        model = (levels @ self.noise).add_(1e-7).flatten(0, 1)
        combs.add_to(model, cells.frame)
        claims, moves = combs.claims(model, x.flatten(0, 1), cells.frame)
        ratio, moved = x / model.view_as(x), self.pitch + 1.4 * moves  # the centroid lags
        self.pitch = moved.clamp(0.97 * self.written, 1.03 * self.written)

        harmonics, slot = claims + 1e-9, 128 * cells.part + cells.key
        self.gain = harmonics.sum(-1) * cells.prior**0.4
        by_key = _summed(harmonics, slot, 128 * self.players * len(x)).unflatten(0, (-1, 128))
        own = _summed(harmonics, cells.note, self.notes)[cells.note]
        self.shape = unit_sum(own).lerp(
            unit_sum((self.nearness @ by_key).flatten(0, 1)[slot]), _LEAN
        )

        growth = ratio @ unit_sum(self.noise[:, self.players :]).mT
        # Where nothing is written the ratio is huge, and would overflow a zero's gradient.
        self.strokes = self.strokes * growth.where(self.strokes > 0, 0)
        noise = self.noise * (levels.mT @ ratio) / (self._levels().sum(1)[..., None] + 1e-6)
        self.noise = moving_average(noise, 31) + 1e-9

    def spectra(self) -> Tensor:
        x, cells = self.x, self.cells
        owners = torch.tensor([*range(self.players), *self.drummers]).to(x.device)
        levels = self._levels()[:, None] * (owners == self._range(0, self.players)[:, None, None])
        total = (levels @ self.noise[:, None]).add_(1e-9)
        rows = cells.part * x.shape[1] + cells.frame % x.shape[1]
        self._combs(_NARROW).add_to(total.view(-1, x.shape[2]), rows)
        return trimmed(total.movedim(1, -1), self.present).movedim(-1, 1)

    def _combs(self, blur: float) -> Combs:
        return Combs(self.pitch, self.gain[:, None] * self.shape, blur, self.x.shape[2])

    def _levels(self) -> Tensor:
        """``(batch, frame, noise)``. A player's noise is as loud as the notes are."""
        index = self.cells.frame * self.players + self.cells.part % self.players
        played = _summed(self.gain, index, self.x.shape[:2].numel() * self.players)
        return torch.cat([played.view(*self.x.shape[:2], -1), self.strokes], 2)

    def _range(self, start: int, end: int) -> Tensor:
        return torch.arange(start, end, device=self.x.device)


def _strokes(
    rows: list[tuple[int, int, float, float, int]],
    players: int,
    hop: float,
    counts: Sequence[int],
    like: Tensor,
) -> tuple[Tensor, list[int]]:
    """``(batch, frame, drum)``: where each drum may sound. Also the part that each belongs to."""
    drums = sorted({(part % players, key) for _, part, _, _, key in rows})
    strokes = [
        (item, drums.index((part % players, key)), onset, onset + _STROKE - _AFTER, key)
        for item, part, onset, _, key in rows
    ]
    cells, frames = _Cells.of(strokes, hop, counts, like), like.shape[:2]
    levels = _summed(
        cells.prior, cells.frame * len(drums) + cells.part, frames.numel() * len(drums)
    )
    return levels.view(*frames, len(drums)), [part for part, _ in drums]


def _summed(values: Tensor, index: Tensor, count: int) -> Tensor:
    return add_at(values.new_zeros(count, *values.shape[1:]), index, values)
