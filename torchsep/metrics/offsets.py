"""Notice that an estimate is early or late, as a codec's delay leaves it."""

import torch
from torch import Tensor
from torch.nn.functional import pad

_EXCERPT = 2**19  # samples that are compared


def find_offsets(estimates: Tensor, references: Tensor, reach: int) -> list[int]:
    """By how many samples, up to `reach`, each estimate lags what it resembles most.

    Both are ``(source, channel, time)``. A lag counts only if it explains the estimate well, and
    clearly better than none does.
    """
    true = torch.cat([references, references.sum(0, keepdim=True)])
    pieces, offsets = true[-1].split(_EXCERPT, -1), []
    start = _EXCERPT * max(range(len(pieces)), key=lambda index: float(pieces[index].norm()))
    found, true = (
        x[..., start : start + _EXCERPT].mean(1).cpu().double() for x in (estimates, true)
    )
    found, true = (
        torch.nn.functional.normalize(x - x.mean(-1, True), dim=-1) for x in (found, true)
    )
    reach = min(reach, true.shape[-1] // 4)
    size = 2 ** (true.shape[-1] + reach).bit_length()
    spectra = torch.fft.rfft(true, size).conj()
    for own in found:
        likeness = torch.fft.irfft(torch.fft.rfft(own, size) * spectra, size).roll(reach, -1)
        likeness = likeness[:, : 2 * reach + 1].amax(0).relu().square()
        best, lag = likeness.max(0)
        clear = best > 0.25 and 1 - best < 0.8 * (1 - likeness[reach]) - 1e-9
        offsets.append(int(lag) - reach if clear else 0)
    return offsets


def advanced(estimates: Tensor, offsets: list[int]) -> Tensor:
    """Each of ``(source, channel, time)`` moved earlier by its offset."""
    return torch.stack([pad(x, (-lag, lag)) for x, lag in zip(estimates, offsets, strict=True)])
