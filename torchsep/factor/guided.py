"""FastMNMF whose sources are made of the spectra of rough stems, in place of free templates.

Source n has the variance λ[n,f,t] = E[n,f] · Σₖ A[n,k,t] p[k,f,t], where p is the power of stem k.
The stems say which partials belong together. The microphones then say, through A, whose they are at
each moment, so a note that went to the wrong stem moves to the right one.
"""

import torch
from torch import Tensor

from torchsep.dsp.moving import moving_average
from torchsep.factor.multichannel import halves, stepped
from torchsep.factor.spatial import LEAST, Observations, mixed, wiener_images

_FLOOR = 0.005  # of a bin's power, which each stem may claim
_LEAK = 0.05  # of each other stem, and of each other source in an output, to start with
_WARM = 4  # iterations that learn only the places, and last ones in which each bin may stray
_TRUST = 4.0  # how many observations the stems count for then


def guided_images(
    x: Tensor, stems: Tensor, *, iterations: int, mask: Tensor | None = None
) -> Tensor:
    """Each source at every microphone, ``(batch, source, channel, freq, frame)``.

    Args:
        x: Complex ``(batch, channel, freq, frame)``.
        stems: Their power, ``(batch, source, freq, frame)``, at any scale.
        iterations: Of the updates.
        mask: ``(batch, frame)``: which frames are no padding.
    """
    seen, count = Observations(x, mask), stems.shape[1]
    powers = seen.powers(Q := seen.identity())
    total, sounding = powers.mean(1, keepdim=True) * seen.mask, stems.sum((2, 3), keepdim=True) > 0
    stems = stems * (total.sum((1, 2, 3), True) / (stems.sum((1, 2, 3), True) + 1e-30))
    G = _first_gains(stems, powers, total)
    by_frame = (stems + _FLOOR / count * total).permute(0, 3, 1, 2).contiguous()
    A = (torch.eye(count).to(total) + _LEAK).expand(*by_frame.shape[:2], -1, -1)
    E = sounding.to(total)  # an equaliser, which in the last iterations gains a frame axis

    def variances() -> Tensor:
        return (A @ by_frame).permute(0, 2, 3, 1).contiguous() * E + LEAST

    def gradient() -> tuple[Tensor, Tensor]:
        negative, positive = halves(powers, mixed(G, sources))
        return negative * seen.mask, positive * seen.mask

    strayed: Tensor | float = 1.0
    for step in range(iterations):
        sources = variances() * strayed
        powers = seen.powers(Q := seen.steered(Q, mixed(G, sources).reciprocal()))
        G = stepped(G, *(own.flatten(2) @ sources.flatten(2).mT for own in gradient()))
        both = [mixed(G.mT, own) for own in gradient()]
        negative, positive = (own * sources for own in both)
        if step >= _WARM:
            each = ((own * (E * strayed)).permute(0, 3, 1, 2) @ by_frame.mT for own in both)
            A = stepped(A, *(moving_average(own.movedim(1, -1), 3).movedim(-1, 1) for own in each))
        E = E * (negative.sum(3, True) / (positive.sum(3, True) + LEAST) + LEAST) ** 0.25
        if step >= iterations - _WARM:
            strayed = strayed * ((negative + _TRUST / strayed) / (positive + _TRUST)).sqrt()
    return wiener_images(x, Q, (variances() * strayed)[:, :, None] * G.mT[..., None, None])


def _first_gains(stems: Tensor, powers: Tensor, total: Tensor) -> Tensor:
    """``(batch, output, source)``. Each microphone starts with the stem that it favours most."""
    shares = (stems / (stems.sum(1, keepdim=True) + LEAST)).detach().square().flatten(2)
    heard = ((powers * (total + LEAST).rsqrt()).detach().flatten(2) @ shares.mT + LEAST).log()
    heard = heard - heard.mean(1, keepdim=True)
    heard, pairs = heard - heard.mean(2, keepdim=True), torch.zeros_like(heard, dtype=torch.bool)
    places = torch.arange(heard[0].numel(), device=heard.device).view_as(heard[0])
    for _ in range(min(heard.shape[1:])):
        free = ~pairs.any(1, keepdim=True) & ~pairs.any(2, keepdim=True)
        pairs = pairs | (
            places == heard.where(free, -torch.inf).flatten(1).argmax(1)[:, None, None]
        )
    paired = pairs.any(1, keepdim=True) & pairs.any(2, keepdim=True)
    return 0.3 + paired.to(heard) * (_LEAK - 0.3) + pairs.to(heard) * (1 - _LEAK)
