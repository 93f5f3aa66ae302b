"""Hear which notes are played."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from torchsep.analysis.repetitions import with_repetitions
from torchsep.arrays import entrance
from torchsep.audio.files.streams import Recording
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.hum import without_hum
from torchsep.dsp.segments import frame_counts, scaled, trimmed
from torchsep.errors import check_number
from torchsep.features import harmonics
from torchsep.features.harmonics import HOP, KEYS, LOWEST, RATE
from torchsep.features.pitch import vertex
from torchsep.kernels.dispatch import states_kernel
from torchsep.labels.notes import Notes
from torchsep.networks.checkpoint import load
from torchsep.networks.layers import in_stretches
from torchsep.networks.transcriber import NoteNetwork

_FRAME_WEIGHT = 0.5  # neighbouring frames share their evidence, so each counts for less than one
_OFF_PEAK = 2.0  # the cost, in log-odds, of beginning where the onset curve has no peak


@dataclass(frozen=True)
class Roll:
    """Curves ``(..., key, frame)`` for the piano's keys, with frames `hop` seconds apart.

    Attributes:
        sounding: The log-odds that a note sounds.
        starting: The log-odds that one begins.
        level: The amplitude of its first harmonics.
        tuning: ``(..., frame)``: the semitones by which the keys were raised above A = 440.
    """

    sounding: Tensor
    starting: Tensor
    level: Tensor
    tuning: Tensor
    hop: float = HOP / RATE

    def has_tune(self) -> Any:
        """Whether pitched instruments play. Bells keep to a key or two, and a cuíca slides.

        For a batch it is a list, as is `sure`.
        """
        varied = self._sure(2)
        return ((varied >= 0.03) & (varied + self._sure(0) >= 0.28)).tolist()

    def sure(self, ignored: int = 0) -> Any:
        """The share of a recording's sounding time that holds a note with a chance of 0.9.

        The `ignored` commonest keys do not count.
        """
        return self._sure(ignored).tolist()

    def _sure(self, ignored: int) -> Tensor:
        sure, level = self.sounding > _odds(0.9), self.level.amax(-2)
        order = sure.sum(-1, keepdim=True).argsort(dim=-2, descending=True, stable=True)
        others = (sure & (order.argsort(-2) >= ignored)).any(-2)
        return others.sum(-1) / (level > 0.01 * level.amax(-1, keepdim=True)).sum(-1).clamp_min(1)


class Transcriber(nn.Module):
    """Call it with a waveform ``(..., channel, time)`` and its rate, for `Notes`.

    A network gives a `Roll`. For each key, the notes are those that maximise the sum, over their
    frames, of the log-odds of sounding above `frame_threshold`, plus, for each note, the log-odds
    of starting there above `onset_threshold`.

    Args:
        checkpoint: A network from ``torchsep train model=transcriber``, or its file.
        tuning: The pitch of A4 in hertz, or ``"auto"`` to find it within a quarter tone of 440.
        frame_threshold: From 0 to 1. A higher one gives fewer and shorter notes.
        onset_threshold: From 0 to 1. A higher one splits fewer notes in two.
        shortest: Notes of fewer seconds are dropped.
    """

    takes_padding = True

    def __init__(
        self,
        checkpoint: NoteNetwork | str | os.PathLike[str] = "transcriber",
        *,
        tuning: float | str = "auto",
        frame_threshold: float = 0.4,
        onset_threshold: float = 0.4,
        shortest: float = 0.05,
    ) -> None:
        super().__init__()
        self.network = (
            checkpoint if isinstance(checkpoint, NoteNetwork) else load(checkpoint, NoteNetwork)
        )
        self.tuning = (
            None
            if tuning == "auto"
            else 12 * math.log2(check_number("tuning", tuning, 370, 500) / 440)
        )
        self.frame_threshold = check_number("frame_threshold", frame_threshold, 0.01, 0.99)
        self.onset_threshold = check_number("onset_threshold", onset_threshold, 0.01, 0.99)
        self.shortest = check_number("shortest", shortest, 0, 10)

    def forward(self, waveform: Tensor, sample_rate: int) -> Notes:
        return self.decode(self.roll(waveform, sample_rate))

    @entrance("waveform")
    def roll(
        self,
        waveform: Tensor,
        sample_rate: int,
        *,
        tuning: float | None = None,
        lengths: Sequence[int] | None = None,
    ) -> Roll:
        """What the network hears. A piece takes the `tuning` of the whole, in semitones.

        `lengths` are those of a padded batch ``(batch, channel, time)``.
        """
        return self.listen(waveform, sample_rate, tuning=tuning, lengths=lengths)[0]

    def listen(
        self,
        waveform: Tensor,
        sample_rate: int,
        *,
        tuning: float | None = None,
        lengths: Sequence[int] | None = None,
    ) -> tuple[Roll, Tensor]:
        """The `roll`, and the `pitch_bands` that it was heard in."""
        waveform = check_waveform(waveform, sample_rate)
        x = harmonics.heard(waveform, sample_rate, RATE, lengths)
        x, lengths = x.reshape(-1, 1, x.shape[-1]), scaled(lengths, sample_rate, RATE)
        x, counts = without_hum(x, RATE, lengths)[:, 0], frame_counts(lengths, HOP)
        tuning = self.tuning if tuning is None else tuning
        shift = harmonics.tuning(x, lengths) if tuning is None else x.new_full(x.shape[:1], tuning)
        bands = trimmed(harmonics.pitch_bands(x, shift).movedim(1, -1), counts).movedim(-1, 1)
        cues = harmonics.compressed(bands).to(self.network.register.dtype)
        logits = in_stretches(self.network, cues, self.network.reach, counts)
        sounding, starting = logits.to(x).unbind(-1)
        level = harmonics.key_levels(bands)
        sounding = sounding.where(level > 0, -20)
        curves = (c.mT.reshape(*waveform.shape[:-2], KEYS, -1) for c in (sounding, starting, level))
        shifts = shift.view(*waveform.shape[:-2], 1).expand(*waveform.shape[:-2], level.shape[1])
        return Roll(next(curves), next(curves), next(curves), shifts), bands

    def count_frames(self, lengths: Sequence[int], sample_rate: int) -> list[int] | None:
        """How many frames the `roll` of each item of a padded batch has."""
        return frame_counts(scaled(lengths, sample_rate, RATE), HOP)

    def listener(self, recording: Recording) -> Callable[[Tensor, int], Roll]:
        """`roll` for the pieces of a long recording, which share one tuning and so their names."""
        if self.tuning is not None:
            return self.roll
        rate = recording.layout.sample_rate
        pieces = (harmonics.heard(piece.samples[0], rate) for piece in recording.pieces(60 * rate))
        return partial(self.roll, tuning=float(harmonics.tuning(pieces)))

    @torch.no_grad()
    def decode(self, roll: Roll, counts: Sequence[int] | None = None) -> Notes:
        """The best notes for `roll`, on the CPU. A padded batch has these `counts` of frames."""
        batch, frames = roll.sounding.shape[:-2], roll.sounding.shape[-1]
        curves = torch.stack([roll.sounding, roll.starting, roll.level])
        curves = curves.cpu().float().reshape(3, -1, frames)
        # Most keys never pass a threshold, and so can have no note.
        least = torch.tensor([min(0, _odds(self.frame_threshold)), _odds(self.onset_threshold)])
        keys = (curves[:2].amax(-1) >= least[:, None]).any(0).nonzero()[:, 0]
        keys = keys if len(keys) else keys.new_zeros(1)
        sounding, starting, level = curves[:, keys]
        last = torch.tensor(counts or [frames] * math.prod(batch))[keys // KEYS] - 1
        starting = starting.where(torch.arange(frames) <= last[:, None], -30)
        around = (keys % KEYS + torch.arange(-1, 2)[:, None]).clamp(0, KEYS - 1)
        starting = with_repetitions(starting, sounding, curves[2, keys - keys % KEYS + around])
        peaks = starting == max_pool1d(starting, 5, 1, 2)
        starts = starting.clamp_min(-7) - _odds(self.onset_threshold)
        starts = starts.where(peaks, starts.clamp_max(0) - _OFF_PEAK)
        starts[:, 0] = starts[:, 0].clamp_min(-_OFF_PEAK)  # a recording may open within a note
        row, first, end = segments(_FRAME_WEIGHT * (sounding - _odds(self.frame_threshold)), starts)

        near = (first[:, None] + torch.arange(-1, 2)).clamp_min(0).minimum(last[row, None])
        nudge = vertex(starting[row[:, None], near].sigmoid(), torch.ones_like(first[:, None]))[
            :, 0
        ]
        onset = (first + nudge.clamp(-0.5, 0.5).double() * peaks[row, first]).clamp_min(
            0
        ) * roll.hop
        offset = (end - 0.5).double().minimum(last[row]) * roll.hop
        following = pad(
            onset.where(row == row.roll(1), torch.inf)[1:], (0, min(1, len(row))), value=torch.inf
        )
        offset = offset.minimum(following)
        kept = offset - onset >= max(self.shortest, 0.002)
        attack = (first[:, None] + torch.arange(8)).minimum(end[:, None] - 1)
        amplitude, item = level[row[:, None], attack].amax(1) * kept, keys[row] // KEYS
        loudest = amplitude.new_zeros(math.prod(batch)).scatter_reduce(0, item, amplitude, "amax")
        # General MIDI players take the amplitude as the square of the velocity.
        velocity = (
            (120 * (amplitude / loudest[item]).sqrt()).nan_to_num().round().clamp(1, 127).long()
        )

        order = torch.from_numpy(np.lexsort((row, onset, item)))
        order = order[kept[order]]
        tuning = roll.tuning[..., 0].cpu()
        return Notes(
            onset[order],
            offset[order],
            LOWEST + keys[row[order]] % KEYS,
            velocity[order],
            torch.stack(torch.unravel_index(item[order], batch), 1) if batch else None,
            tuning if batch else float(tuning),
        )


def segments(gains: Tensor, starts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Viterbi: the row, first frame and end of the stretches of ``(row, frame)`` that earn most.

    A stretch earns the `gains` of its frames and the `starts` of its first.
    """
    arrays = gains.contiguous().numpy(), starts.contiguous().numpy()
    on, begins = (states_kernel(gains) or _states)(*arrays)
    ends = on.copy()
    ends[:, :-1] &= ~(on & ~begins)[:, 1:]
    (row, first), (_, last) = (map(torch.from_numpy, x.nonzero()) for x in (on & begins, ends))
    return row, first, last + 1


def _states(gain: NDArray[Any], start: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Where the best path is on, and where a stretch that is on would begin."""
    gain, start = gain.T.copy(), start.T.copy()
    lead = np.empty_like(gain)  # of the best path that is on in a frame over the best that is off
    before = np.full(gain.shape[1], -np.inf, gain.dtype)
    for frame, (own, fresh) in enumerate(zip(gain, start, strict=True)):
        before = lead[frame] = np.maximum(np.minimum(before, 0), fresh) + own
    on, begins = lead > 0, np.ones(lead.shape, bool)
    begins[1:] = start[1:] > np.minimum(lead[:-1], 0)
    for frame in range(len(on) - 1, 0, -1):
        on[frame - 1] |= on[frame] & ~begins[frame]
    return on.T, begins.T


def _odds(chance: float) -> float:
    return math.log(chance / (1 - chance))
