"""What the phases of a recording's channels say of how it was made."""

import torch
from torch import Tensor

from torchsep.dsp.stft import Framing
from torchsep.separation.parts import Mixture


def quadrature(mixture: Mixture) -> Tensor:
    """``(batch,)``: the imaginary part of the coherence between channels, from 0 to 1.

    Panning leaves the channels in phase, so that it is zero. A delay or a room does not.
    """
    x = _spectra(mixture, 4000).transpose(1, 2).contiguous()
    products = x @ x.mH
    sizes = products.real.diagonal(dim1=2, dim2=3).sqrt()
    both = (sizes[..., None] * sizes[..., None, :]).triu(1)
    # Each band weighs by its amplitude, so that the bass, in phase everywhere, does not decide.
    weights = (both + 1e-12) ** -0.6 * (both > 0)
    return (products.imag.abs() * weights).sum((1, 2, 3)) / (
        (both * weights).sum((1, 2, 3)) + 1e-20
    )


def alignment(mixture: Mixture) -> Tensor:
    """``(batch,)``: the share of a stereo recording's phases that one delay explains, from 0 to 1.

    It is the peak of the whitened cross-correlation. Players in a room each have their own delay.
    """
    left, right = _spectra(mixture, 8000).unbind(1)
    phases = (left * right.conj()).sgn()
    lags = torch.fft.ifft(phases.sum(2), 8 * phases.shape[1], norm="forward")
    peak: Tensor = lags.abs().amax(1)
    return peak / phases.abs().sum((1, 2)).clamp_min(1)


def _spectra(mixture: Mixture, hertz: int) -> Tensor:
    x, stft = mixture.waveform, Framing(seconds=0.128, overlap=0.5)(mixture.sample_rate)
    spectra: Tensor = stft(x / (x.abs().amax((1, 2), keepdim=True) + 1e-20))
    return spectra[..., : hertz * stft.n_fft // mixture.sample_rate, :]
