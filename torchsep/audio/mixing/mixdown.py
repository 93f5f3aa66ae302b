"""Place solo recordings in one mix."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.arrays import as_waveform, entrance
from torchsep.dsp.polarity import downmix
from torchsep.errors import InputError, SettingError, check_number


@entrance("solos", "responses")
def mix(
    solos: Sequence[Tensor],
    *,
    gains: Sequence[float] | None = None,
    equal_power: bool = True,
    pan: Sequence[float] | None = None,
    responses: Tensor | None = None,
) -> Tensor:
    """Each source as it sounds in the mix, ``(source, channel, time)``. Their sum is the mixture.

    Shorter solos are padded with silence. If the mix would clip, one gain lowers it to 0.9.

    Args:
        solos: Each ``(channel, time)``. They are made mono to be panned or put in a room.
        gains: In dB, applied last.
        equal_power: Bring the sources to one power, after the room.
        pan: From −1, left, to 1, right, at constant power.
        responses: ``(source, channel, time)``, as `Room.responses` gives them.

    Example:
        >>> mix([torch.randn(1, 100), torch.randn(1, 80)], pan=[-0.5, 0.5]).shape
        torch.Size([2, 2, 100])
    """
    solos = [as_waveform(solo) for solo in solos]
    if pan is not None or responses is not None:
        solos = [downmix(solo) for solo in solos]
    channels, length = (max(solo.shape[axis] for solo in solos) for axis in (0, 1))
    if any(len(solo) not in (1, channels) for solo in solos):
        raise InputError("the solos differ in channels; pan them, or export them alike")
    sources = torch.stack([pad(x, (0, length - x.shape[1])).expand(channels, -1) for x in solos])

    if responses is not None:
        responses = responses / responses.square().sum(-1).mean().sqrt()
        pair = sources, as_waveform(responses)[..., :length].to(sources)
        dry, room = (torch.fft.rfft(x, 2 ** (2 * length).bit_length()) for x in pair)
        sources = torch.fft.irfft(dry * room)[..., :length]
    if pan is not None:
        if sources.shape[1] > 2:
            raise SettingError("pan needs a room with one or two microphones")
        angles = (_each("pan", pan, 1, sources) + 1) * math.pi / 4
        sources = sources * torch.cat([(math.pi / 2 - angles).sin(), angles.sin()], 1)
    if equal_power:
        level = sources.square().mean((1, 2), keepdim=True).sqrt()
        sources = sources * level.mean() / level.where(level > 0, 1)
    if gains is not None:
        sources = sources * 10 ** (_each("gains", gains, 200, sources) / 20)
    peak = torch.maximum(sources.abs().max(), sources.sum(0).abs().max())
    return sources * torch.where(peak > 1, 0.9 / peak, 1)


def _each(name: str, values: Sequence[float], limit: float, sources: Tensor) -> Tensor:
    values = values.tolist() if isinstance(values, Tensor) else values
    if not isinstance(values, Sequence) or len(values) != len(sources):
        raise SettingError(f"{name} must list {len(sources)} numbers, one per solo, not {values!r}")
    return sources.new_tensor([check_number(name, v, -limit, limit) for v in values])[:, None, None]
