"""Share a spectrogram among players whose notes are known.

A note is a comb that follows its own pitch and level from frame to frame, and keeps one shape: the
shares of its harmonics. The shape leans on that of the player's neighbouring notes, which decides
whose a partial is where two notes coincide. Each player also has a smooth spectrum of noise, and
each drum is only that. All are fitted by expectation-maximisation of the KL divergence.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchsep.analysis.alignment import Alignment
from torchsep.dsp.moving import moving_average
from torchsep.features.harmonics import to_hertz
from torchsep.separation.parts import unit_sum

_HARMONICS, _TAPS = 40, 5  # and bins on each side of one
_BEFORE, _AFTER, _STROKE = 0.08, 0.25, 0.5  # seconds in which a note or a drum may sound
_NARROW = 0.002
_LEAN = 0.7  # how much of a note's shape is that of its neighbours


@dataclass(frozen=True)
class _Cells:
    """One for each frame of each note: its `frame`, `note`, `part`, `key` and `prior` level."""

    frame: Tensor
    note: Tensor
    part: Tensor
    key: Tensor
    prior: Tensor

    @classmethod
    def of(cls, notes: list[tuple[int, float, float, int]], hop: float, like: Tensor) -> "_Cells":
        """`notes` are a part, onset, offset and key each, and `like` is ``(frame, freq)``."""
        part, onset, offset, key = torch.tensor(notes, dtype=torch.float64).reshape(-1, 4).T
        first, end = (
            (x / hop).ceil().clamp(0, len(like)).long() for x in (onset - _BEFORE, offset + _AFTER)
        )
        note = torch.repeat_interleave(end - first)
        frame = end[note] + torch.arange(len(note)) - (end - first).cumsum(0)[note]
        prior = torch.exp(-(frame * hop - offset[note]).clamp_min(0) / 0.1).to(like)
        indices = (x.long().to(like.device) for x in (frame, note, part[note], key[note]))
        return cls(next(indices), next(indices), next(indices), next(indices), prior)


def part_spectra(
    magnitude: Tensor, alignment: Alignment, *, hop: float, spacing: float, iterations: int
) -> Tensor:
    """``(part, frame, freq)``: each part's model of `magnitude` ``(freq, frame)``, at any scale.

    Frames are `hop` seconds apart, and bins `spacing` hertz.
    """
    fit = _Fit(magnitude.mT / (magnitude.mean() + 1e-18) + 1e-6, alignment, hop, spacing)
    for step in range(iterations):
        # The lobes start wide, to find a player who is out of tune, and then narrow.
        fit.improve(max(_NARROW, 4 * _NARROW * 0.75**step))
    return fit.spectra()


class _Fit:
    """The model of `x` ``(frame, freq)``.

    Each cell has a `pitch` in bins, a `gain` and a `shape`. The `noise` spectra are those of the
    players and then of the drums, whose levels are `strokes`.
    """

    def __init__(self, x: Tensor, alignment: Alignment, hop: float, spacing: float) -> None:
        self.x, self.players, parts = x, len(alignment.parts), alignment.parts
        rows = [(index, *note[:3]) for index, part in enumerate(parts) for note in part.notes]
        self.cells = _Cells.of([row for row in rows if parts[row[0]].program is not None], hop, x)
        self.strokes, self.drummers = _strokes(
            [row for row in rows if parts[row[0]].program is None], hop, x
        )
        self.notes, self.orders = len(rows), self._range(1, _HARMONICS + 1).to(x)
        self.written = to_hertz(self.cells.key.to(x) + alignment.tuning) / spacing
        self.pitch, self.gain, self.shape = self.written, self.cells.prior, self.orders**-0.7
        slope = 1 / (1 + self._range(0, x.shape[1]).to(x) * spacing / 500)
        self.noise = torch.cat(
            [0.01 * slope.expand(self.players, -1), 0.2 * slope.expand(len(self.drummers), -1)]
        )

    def improve(self, blur: float) -> None:
        """One step, with lobes widened by this share of their frequency."""
        x, cells, levels = self.x, self.cells, self._levels()
        partials, index, distance = self._partials(blur)
        model = _scattered(partials, index, x.numel()).view_as(x) + levels @ self.noise + 1e-7
        ratio, share = x / model, partials / _picked(model, index)
        claimed = share * _picked(x, index)

        # A partial tells the pitch as far as it is the note's own. Its centroid lags, hence 1.4.
        trust = (claimed * share).detach().square()
        pull = ((trust * distance).sum(0) * self.orders).sum(-1)
        moved = pull / ((trust.sum(0) * self.orders.square()).sum(-1) + 1e-20)
        self.pitch = (self.pitch + 1.4 * moved).clamp(0.97 * self.written, 1.03 * self.written)

        harmonics, slot, keys = (
            claimed.sum(0) + 1e-9,
            128 * cells.part + cells.key,
            self._range(0, 128).to(x),
        )
        self.gain = harmonics.sum(-1) * cells.prior**0.4
        by_key = _summed(harmonics, slot, 128 * self.players).view(self.players, 128, -1)
        neighbours = (torch.exp(-(keys[:, None] - keys).abs().clamp_max(30)) @ by_key).flatten(
            0, 1
        )[slot]
        own = _summed(harmonics, cells.note, self.notes)[cells.note]
        self.shape = unit_sum(own).lerp(unit_sum(neighbours), _LEAN)

        growth = ratio @ unit_sum(self.noise[self.players :]).T
        # Where nothing is written the ratio is huge, and would overflow a zero's gradient.
        self.strokes = self.strokes * growth.where(self.strokes > 0, 0)
        noise = self.noise * (levels.T @ ratio) / (self._levels().sum(0)[:, None] + 1e-6)
        self.noise = moving_average(noise, 31) + 1e-9

    def spectra(self) -> Tensor:
        partials, index, _ = self._partials(_NARROW)
        index = index + self.cells.part[:, None] * self.x.numel()
        combs = _scattered(partials, index, self.players * self.x.numel())
        owners = torch.tensor([*range(self.players), *self.drummers]).to(index.device)
        levels = self._levels() * (owners == self._range(0, self.players)[:, None, None])
        return combs.view(self.players, *self.x.shape) + levels @ self.noise + 1e-9

    def _partials(self, blur: float) -> tuple[Tensor, Tensor, Tensor]:
        """``(tap, cell, harmonic)``: the value, its index in `x`, and the bins from its centre."""
        centres, bins = self.pitch[:, None] * self.orders, self.x.shape[1]
        taps = self._range(-_TAPS, _TAPS + 1).to(centres)
        places = centres.detach().round() + taps[:, None, None]
        distance = places - centres
        lobes = (distance.square() * (-0.5 / (0.85 + blur * centres).square())).exp() + 0.04
        heights = self.gain[:, None] * self.shape / lobes.sum(0)
        inside = places.minimum(bins - places).clamp(0, 1)
        index = places.clamp(0, bins - 1).long().add_(self.cells.frame[:, None] * bins)
        return lobes * inside * heights, index, distance

    def _levels(self) -> Tensor:
        """``(frame, noise)``. A player's noise is as loud as the notes are."""
        index = self.cells.frame * self.players + self.cells.part
        played = _summed(self.gain, index, len(self.x) * self.players).view(-1, self.players)
        return torch.cat([played, self.strokes], 1)

    def _range(self, start: int, end: int) -> Tensor:
        return torch.arange(start, end, device=self.x.device)


def _strokes(
    rows: list[tuple[int, float, float, int]], hop: float, like: Tensor
) -> tuple[Tensor, list[int]]:
    """``(frame, drum)``: where each drum may sound. Also the part that each belongs to."""
    drums = sorted({(part, key) for part, _, _, key in rows})
    cells = _Cells.of(
        [(drums.index((part, key)), a, a + _STROKE - _AFTER, key) for part, a, _, key in rows],
        hop,
        like,
    )
    levels = _summed(cells.prior, cells.frame * len(drums) + cells.part, len(like) * len(drums))
    return levels.view(len(like), len(drums)), [part for part, _ in drums]


def _summed(values: Tensor, index: Tensor, count: int) -> Tensor:
    return values.new_zeros(count, *values.shape[1:]).index_add(0, index, values)


def _scattered(values: Tensor, index: Tensor, count: int) -> Tensor:
    return _summed(values.flatten(), index.flatten(), count)


def _picked(values: Tensor, index: Tensor) -> Tensor:
    return values.flatten().gather(0, index.flatten()).view_as(index)
