"""The multichannel Wiener filter, for stereo (Duong, Vincent and Gribonval 2010)."""

import torch
from torch import Tensor

from torchsep.dsp.moving import moving_average


def stereo_wiener(
    masks: Tensor, mixture: Tensor, *, focus: float = 6.0, loading: float = 0.01, span: int = 65
) -> Tensor:
    """Split `mixture` by where each source sits as well as by its mask.

    A mask can only scale a bin. Knowing each source's spatial covariance Rⱼ, the filter
    yⱼ = vⱼRⱼ (Σ vₖRₖ)⁻¹ x also cancels in it what comes from elsewhere. The parts sum to the
    mixture, and where all sources sit alike they are what the masks give.

    Args:
        masks: The sources' shares v of the power, ``(..., source, freq, frame)``.
        mixture: Complex ``(..., 2, freq, frame)``.
        focus: The power of the masks that picks the bins from which R is learned.
        loading: Added to the diagonal of R, whose trace is one, as doubt about the position.
        span: Bins over which R is averaged.

    Returns:
        Complex ``(..., source, 2, freq, frame)``.
    """
    v, (left, right) = masks.mT, mixture.mT.unbind(-3)
    level = torch.view_as_real(mixture.detach()).abs().amax((-4, -3, -2, -1))[..., None, None]
    a, b = (channel / level.where(level > 0, 1) for channel in (left, right))
    cross = a * b.conj()
    products = [(a * a.conj()).real, (b * b.conj()).real, cross.real, cross.imag]
    trust = v**focus
    sums = moving_average(
        torch.stack([(trust * x[..., None, :, :]).sum(-2) for x in products]), span
    )
    ll, rr, real, imag = (sums / (sums[0] + sums[1] + 1e-18))[..., None, :]
    ll, rr = ll + loading, rr + loading

    total_ll, total_rr, total_real, total_imag = ((v * x).sum(-3) for x in (ll, rr, real, imag))
    determinant = total_ll * total_rr - total_real.square() - total_imag.square()
    total_lr, lr = torch.complex(total_real, total_imag), torch.complex(real, imag)
    p = ((total_rr * left - total_lr * right) / determinant)[..., None, :, :]
    q = ((total_ll * right - total_lr.conj() * left) / determinant)[..., None, :, :]
    return torch.stack([v * (ll * p + lr * q), v * (lr.conj() * p + rr * q)], -3).mT
