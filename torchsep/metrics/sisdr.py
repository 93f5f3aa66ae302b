"""Scale-invariant SDR (Le Roux, Wisdom, Erdogan and Hershey 2019)."""

import torch
from torch import Tensor

from torchsep.arrays import entrance
from torchsep.errors import InputError


@entrance("estimate", "reference")
def si_sdr(estimate: Tensor, reference: Tensor) -> Tensor:
    """SI-SDR in dB of signals ``(..., channel, time)``, with one scale for all channels.

    Its negative serves as a loss: the value and its gradient stay finite, because the ratio is
    held within the dtype's precision (±138 dB in float32). A silent estimate or reference gets
    the lowest value.

    Example:
        >>> reference = torch.tensor([[1.0, 0.0]])
        >>> si_sdr(torch.tensor([[5.0, 0.5]]), reference).round()
        tensor(20.)
    """
    estimate, reference = torch.atleast_2d(estimate, reference)
    if estimate.shape[-2:] != reference.shape[-2:]:
        raise InputError(
            "si_sdr takes two signals of one shape (..., channel, time), not "
            f"{tuple(estimate.shape)} and {tuple(reference.shape)}"
        )
    estimate, reference = _unit(estimate), _unit(reference)
    scale = (estimate * reference).sum(-1, keepdim=True)
    floor = torch.finfo(estimate.dtype).eps ** 2
    noise = (estimate - scale * reference).square().sum(-1).where(estimate.any(-1), 1)
    return 10 * ((scale[..., 0].square() + floor).log10() - (noise + floor).log10())


def _unit(signal: Tensor) -> Tensor:
    energy = signal.square().sum((-2, -1))[..., None]
    return signal.flatten(-2) * energy.where(energy > 0, 1).rsqrt()
