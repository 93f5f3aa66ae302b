"""Find the beats, their places in the bar and the tempo."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance
from torchsep.audio.waveforms import check_waveform
from torchsep.dsp.moving import moving_average, moving_maximum
from torchsep.dsp.segments import frame_counts, scaled, trimmed
from torchsep.errors import InputError, SettingError, check_count, check_number
from torchsep.features.harmonics import compressed, heard
from torchsep.features.pitch import vertex
from torchsep.networks.beats import FRAME_RATE, HOP, RATE, BeatNetwork, semitone_levels
from torchsep.networks.checkpoint import load
from torchsep.networks.layers import in_stretches

_BIAS = 0.5  # added to the log-odds of each beat, or the path would skip the weak ones
_NEW_BAR = 8.0  # the cost, in log-odds, of a bar that is cut short or has another metre
_AROUND = 17  # beats over which it is judged whether there is a pulse


@dataclass(frozen=True)
class Pulse:
    """Log-odds ``(..., frame)`` of a `beat`, and that a beat there is the `first` of its bar."""

    beat: Tensor
    first: Tensor
    hop: float = 1 / FRAME_RATE


@dataclass(frozen=True)
class Beats:
    """A value for each beat, in order, on the CPU. For a batch, `of` gives one recording's.

    Attributes:
        times: In seconds.
        positions: Its place in the bar, from 1.
        item: Which recording of the flattened batch it is of.
        pulse: The curves that they were picked from.
    """

    times: Tensor
    positions: Tensor
    item: Tensor
    pulse: Pulse

    def __len__(self) -> int:
        return len(self.times)

    def of(self, *index: int) -> "Beats":
        """The beats of the recording at `index` of the batch."""
        if len(index) != len(batch := self.pulse.beat.shape[:-1]):
            raise InputError(f"beats are per recording; index the batch {tuple(batch)}")
        own = self.item == torch.arange(batch.numel()).view(batch)[index]
        pulse = Pulse(self.pulse.beat[index], self.pulse.first[index])
        return Beats(self.times[own], self.positions[own], 0 * self.item[own], pulse)

    def seconds(self, *index: int) -> Tensor:
        """The times of the recording at `index` of the batch."""
        return self.of(*index).times

    @property
    def tempo(self) -> Any:
        """Beats a minute, or 0 where there are none. For a batch it is a tensor of its shape."""
        if batch := self.pulse.beat.shape[:-1]:
            return torch.tensor([self.of(*own).tempo for own in np.ndindex(*batch)]).view(batch)
        if len(gaps := self.times.diff()) == 0:
            return 0.0
        return 60 / float(gaps[(gaps / gaps.median() - 1).abs() < 0.15].mean())


class BeatTracker(nn.Module):
    """Call it with a waveform ``(..., channel, time)`` and its rate, for `Beats`.

    A network gives a `Pulse`. The beats are the path that maximises the sum of their log-odds, less
    a cost for each change of tempo (after Krebs, Böck and Widmer 2015). A second path counts them.

    Args:
        checkpoint: A network from ``torchsep train model=beats``, or its file.
        tempo: The lowest and highest, in beats a minute.
        metre: The numbers of beats that a bar may have.
        steadiness: The cost of a change of tempo by a factor of e. Lower it for rubato.
        threshold: The mean chance, from 0 to 1, that the beats of a passage must have.
    """

    takes_padding = True

    def __init__(
        self,
        checkpoint: BeatNetwork | str | os.PathLike[str] = "beats",
        *,
        tempo: Sequence[float] = (55, 215),
        metre: int | Sequence[int] = (3, 4),
        steadiness: float = 50.0,
        threshold: float = 0.25,
    ) -> None:
        super().__init__()
        self.network = (
            checkpoint if isinstance(checkpoint, BeatNetwork) else load(checkpoint, BeatNetwork)
        )
        if not isinstance(tempo, list | tuple) or len(tempo) != 2:
            raise SettingError(f"tempo must be a range such as [60,120], not {tempo!r}")
        slowest = check_number("the lowest tempo", tempo[0], 20, 400)
        quickest = check_number("the highest tempo", tempo[1], slowest, 400)
        self.gaps = range(
            math.floor(60 * FRAME_RATE / quickest), math.ceil(60 * FRAME_RATE / slowest) + 1
        )
        metres = metre if isinstance(metre, list | tuple) and metre else [metre]
        self.metres = sorted({check_count("metre", own, 1, 16) for own in metres})
        self.steadiness = check_number("steadiness", steadiness)
        self.threshold = check_number("threshold", threshold, 0, 1)

    def forward(self, waveform: Tensor, sample_rate: int) -> Beats:
        return self.decode(self.pulse(waveform, sample_rate))

    def count_frames(self, lengths: Sequence[int], sample_rate: int) -> list[int] | None:
        """How many frames the `pulse` of each item of a padded batch has."""
        return frame_counts(scaled(lengths, sample_rate, RATE), HOP)

    @entrance("waveform")
    def pulse(
        self, waveform: Tensor, sample_rate: int, *, lengths: Sequence[int] | None = None
    ) -> Pulse:
        """What the network hears. `lengths` are those of a padded batch."""
        x = heard(check_waveform(waveform, sample_rate), sample_rate, RATE, lengths)
        counts = self.count_frames(lengths, sample_rate) if lengths else None
        levels = trimmed(semitone_levels(x.reshape(-1, x.shape[-1])).movedim(1, -1), counts)
        loudness = moving_maximum(levels.detach().amax((1, 2)), round(FRAME_RATE / 4))
        cues = compressed(levels.movedim(-1, 1), FRAME_RATE).to(self.network.decide.weight.dtype)
        beat, first = in_stretches(self.network, cues, self.network.reach, counts).to(x).unbind(-1)
        beat = beat.where(loudness > 1e-4 * loudness.amax(-1, keepdim=True), -20)
        return Pulse(beat.view(*x.shape[:-1], -1), first.view(*x.shape[:-1], -1))

    @torch.no_grad()
    def decode(self, pulse: Pulse) -> Beats:
        """The best beats for `pulse`."""
        curves = torch.stack([pulse.beat, pulse.first]).cpu().float()
        beat, first = curves.reshape(2, -1, curves.shape[-1])
        found = []
        for item, frames in enumerate(
            best_beats(beat.clamp(-5, 3) + _BIAS, self.gaps, self.steadiness)
        ):
            chances = moving_maximum(beat[item], 1)[frames].sigmoid()
            frames = frames[_pulsing(chances, self.threshold, beat[item, frames] > -20)]
            nudge = vertex(beat[item].expand(len(frames), -1), frames[:, None])[:, 0]
            times = (frames + nudge.clamp(-0.5, 0.5).double()).clamp_min(0) * pulse.hop
            positions = torch.from_numpy(counted(first[item, frames].numpy(), self.metres))
            found.append((times, positions, torch.full_like(positions, item)))
        times, positions, items = map(torch.cat, zip(*found, strict=True))
        return Beats(times, positions, items, pulse)


def best_beats(gains: Tensor, gaps: range, steadiness: float) -> list[Tensor]:
    """Viterbi: the frames of the best path through each row of `gains` ``(row, frame)``.

    A state is a beat and the gap before it. No beat depends on one that is nearer than the
    shortest gap, so that many frames are done at once.
    """
    (rows, count), sizes, longest = gains.shape, torch.tensor(gaps), gaps[-1]
    # A frame's rounding is no change of tempo.
    change = ((sizes[:, None] - sizes).abs() - 0.8).relu() / torch.minimum(sizes[:, None], sizes)
    costs, every = steadiness * change.log1p(), torch.arange(len(sizes))
    # By frame and the gap that follows: the best total so far, and the gap that came before.
    leaving = gains.new_zeros(rows, longest + count, len(sizes))
    before = torch.zeros(leaving.shape, dtype=torch.uint8)
    for start in range(0, count, gaps[0]):
        frames = torch.arange(start, min(count, start + gaps[0]))
        totals = leaving[:, longest + frames[:, None] - sizes, every] + gains[:, frames, None]
        best, steps = (totals[:, :, None] - costs).max(-1)
        leaving[:, longest + frames], before[:, longest + frames] = best, steps.byte()

    # A path ends at a beat after which the next would be too late.
    ends = torch.arange(longest)[:, None] + sizes >= longest
    last = leaving[:, -longest:].where(ends, -torch.inf).flatten(1).argmax(1)
    paths = []
    for back, place in zip(before.numpy(), last.tolist(), strict=True):
        frame, gap, path = count - longest + place // len(sizes), place % len(sizes), []
        while frame >= 0:
            path.append(frame)
            gap = int(back[longest + frame, gap])
            frame -= gaps[gap]
        paths.append(torch.tensor(path[::-1], dtype=torch.long))
    return paths


def counted(firsts: NDArray[np.float32], metres: Sequence[int]) -> NDArray[np.int64]:
    """Viterbi: the place in its bar of each beat, from the log-odds that it is the first."""
    sizes, places = np.array([(size, place) for size in metres for place in range(size)]).T
    follows = (sizes[:, None] == sizes) & ((places[:, None] - 1) % sizes[:, None] == places)
    moves = np.where(follows, 0, np.where(places[:, None] == 0, -_NEW_BAR, -np.inf))
    totals, back = np.zeros(len(sizes)), []
    # Against the odds that any beat has of being the first.
    for odds in firsts.clip(-4, 3) + math.log(3):
        back.append((options := totals + moves).argmax(1))
        totals = options.max(1) + odds * ((places == 0) - 1 / sizes)
    path = [int(totals.argmax())]
    for steps in back[:0:-1]:
        path.append(steps[path[-1]])
    return np.array(places[path[::-1]][: len(firsts)] + 1, np.int64)


def _pulsing(chances: Tensor, threshold: float, audible: Tensor) -> Tensor:
    """Which beats of a path to keep. It runs on through silence and through music with no pulse."""
    if len(chances) < 4:
        return torch.zeros_like(audible)
    kept = audible & (
        moving_average(chances * audible, _AROUND)
        > threshold * moving_average(audible.float(), _AROUND)
    )
    # Each passage begins and ends with a beat that is heard.
    passage, sure = pad(kept, (1, 0)).diff().cumsum(0), kept & (chances > threshold / 2)
    begun = passage.where(sure, -1).cummax(0).values == passage
    return (
        kept
        & begun
        & (passage.where(sure, len(kept) + 1).flip(0).cummin(0).values.flip(0) == passage)
    )
