"""The multichannel Wiener filter, for stereo (Duong, Vincent and Gribonval 2010)."""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import threshold

from torchsep.dsp.moving import moving_average
from torchsep.kernels.dispatch import cached, wiener_kernel

_FRAMES_AT_ONCE = 128  # on a CPU, so that the many intermediate results stay in its cache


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
    parts, axes = torch.view_as_real(mixture.detach().mT), (-4, -3, -2, -1)
    level = parts.amax(axes).maximum(-parts.amin(axes))[..., None, None, None]
    scale = 1 / level.where(level > 0, 1)
    kernel = wiener_kernel(masks, mixture, focus)
    step = _FRAMES_AT_ONCE if cached(masks) and not kernel else masks.shape[-1]
    stretches = list(zip(masks.mT.split(step, -2), mixture.mT.split(step, -2), strict=True))
    evidence = kernel.evidence if kernel else partial(_evidence, focus=focus)
    sums = torch.stack([evidence(v, x, scale) for v, x in stretches]).sum(0)
    sums = moving_average(sums, span)
    ll, rr, real, imag = (sums / (sums[0] + sums[1] + 1e-18))[..., None, :]
    covariance = ll + loading, rr + loading, real, imag
    if kernel:
        return kernel.filtered(*stretches[0], covariance).mT
    return torch.cat([_filter(v, x, covariance) for v, x in stretches], -2).mT


def _evidence(v: Tensor, x: Tensor, scale: Tensor, focus: float) -> Tensor:
    """Σₜ vᶠ·xxᴴ as its four real numbers, ``(4, ..., source, freq)``. Frames come before bins."""
    a, b = (scale * x).unbind(-3)
    cross = a * b.conj()
    products = [(a * a.conj()).real, (b * b.conj()).real, cross.real, cross.imag]
    trust = threshold(v, 1e-24 ** (1 / focus), 0.0) ** focus  # smaller ones would be denormal
    return torch.stack([(trust * own.contiguous()[..., None, :, :]).sum(-2) for own in products])


def _filter(v: Tensor, x: Tensor, covariance: tuple[Tensor, ...]) -> Tensor:
    (left, right), (ll, rr, real, imag) = x.unbind(-3), covariance
    total_ll, total_rr, total_real, total_imag = ((v * own).sum(-3) for own in covariance)
    inverse = 1 / (total_ll * total_rr - total_real.square() - total_imag.square())
    total_lr = torch.complex(total_real * inverse, total_imag * inverse)
    p = (total_rr * inverse * left - total_lr * right)[..., None, :, :]
    q = (total_ll * inverse * right - total_lr.conj() * left)[..., None, :, :]
    lr, weight = torch.complex(real, imag), v.to(x.dtype)
    channels = (ll * p).addcmul(lr, q), (rr * q).addcmul(lr.conj(), p)
    return torch.stack([weight * own for own in channels], -3)
