"""Fast repeated notes, whose strokes the note network only hints at."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from torchsep.dsp.moving import moving_average

_NEAREST, _FARTHEST = 3, 6  # frames between two strokes: from 8 to 16 a second
_PROMINENCE, _FAINTEST = 0.5, -7  # in log-odds
_SWAY = 0.08  # twice what strokes give, and a third of what a singer's vibrato does
_EACH_SIDE = 3  # strokes that must follow one another on both sides of one


def with_repetitions(starting: Tensor, sounding: Tensor, levels: Tensor) -> Tensor:
    """The log-odds ``(row, frame)`` of onsets, raised where faint ones form a quick, long run.

    The notes of other players seldom ripple a held key seven times running. A vibrato does, twice
    in each swing, but it also rocks the sound between the neighbouring keys, which strokes do not.
    `levels` ``(3, row, frame)`` are those of the key below, of the key itself and of the one above.
    """
    balance = (levels[2] - levels[0]) / (levels.sum(0) + 1e-30)
    steady = moving_average((balance - moving_average(balance, 11)).square(), 15) < _SWAY**2
    dips = torch.minimum(_largest(-starting, -3, 0), _largest(-starting, 0, 3))
    peaks = (starting == _largest(starting, -1, 1)) & (starting + dips > _PROMINENCE)
    inner = strokes = (peaks & (starting > _FAINTEST) & (sounding > 0) & steady).to(starting)
    for _ in range(_EACH_SIDE):
        before, after = _largest(inner, -_FARTHEST, -_NEAREST), _largest(inner, _NEAREST, _FARTHEST)
        inner = inner * (before > 0) * (after > 0)
    reach = _EACH_SIDE * _FARTHEST
    return starting.where(strokes * _largest(inner, -reach, reach) == 0, starting.relu() + 0.5)


def _largest(x: Tensor, first: int, last: int) -> Tensor:
    """For each frame, among those from `first` to `last` frames after it."""
    reach = max(-first, last)
    wide = max_pool1d(pad(x, (reach, reach), value=-1e9), last - first + 1, 1)
    return wide[..., reach + first :][..., : x.shape[-1]]
