"""BSS Eval (Vincent, Gribonval and Févotte 2006; version 4: Stöter, Liutkus and Ito 2018).

An estimate is taken apart into what filters of its own reference explain, what filters of the other
references add (interference), and the remainder (artefacts).
"""

from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsep.arrays import MAX_CHANNELS, as_waveform, entrance
from torchsep.dsp.stft import overlap_add
from torchsep.errors import InputError, check_count, check_number
from torchsep.kernels.dispatch import readable
from torchsep.metrics.projection import Projector

_SAMPLES_AT_ONCE = 2**18  # of each channel, which bounds the memory for long tracks


@dataclass(frozen=True)
class SourceScores:
    """Signal to distortion, interference and artefacts, in dB. NaN where the source is silent."""

    sdr: Tensor
    sir: Tensor
    sar: Tensor


@dataclass(frozen=True)
class ImageScores(SourceScores):
    """Also the ratio of the source's image to its spatial distortion."""

    isr: Tensor


S = TypeVar("S", bound=SourceScores)


@entrance("estimate", "reference")
def bss_eval(
    estimate: Tensor, reference: Tensor, window: int = 44100, hop: int = 44100, *, taps: int = 512
) -> ImageScores:
    """BSS Eval v4, as museval: filters for the whole signal, scores ``(..., source, window)``.

    Unlike in museval, a source that is silent in a window makes only its own scores NaN, and a
    silent estimate is scored, at an SDR of 0 dB.

    Args:
        estimate: ``(..., source, channel, time)``, in the order of the references.
        reference: The same shape.
        window: Samples in a window. A shorter remainder at the end is not scored.
        hop: Samples between windows.
        taps: Length of the distortion filters.

    Example:
        >>> reference = torch.randn(2, 1, 8000)
        >>> bss_eval(1.1 * reference, reference, 4000, 4000, taps=32).sdr.round()
        tensor([[20., 20.],
                [20., 20.]])
    """
    from scipy.fft import next_fast_len

    estimates, references = _batched(estimate, reference)
    window = min(check_count("window", window), reference.shape[-1])
    size = next_fast_len(window + check_count("taps", taps) - 1, real=True)
    projector = Projector.fit(estimates, references, taps)
    responses, scores = projector.responses(size), []
    step = max(1, _SAMPLES_AT_ONCE // window)
    windows = (
        x.unfold(-1, window, check_count("hop", hop)).split(step, -2)
        for x in (estimates, references)
    )
    for pair in zip(*windows, strict=True):
        found, true = (torch.fft.rfft(x.double(), size) for x in pair)
        own, joint = projector.project(true, responses)
        ratios = [
            (true, found - true),
            (own, joint - own),
            (joint, found - joint),
            (true, own - true),
        ]
        energies = [[_spectral_energy(x, size) for x in ratio] for ratio in ratios]
        scores.append(_decibels(energies, energies[0][0]))
    return _scores(ImageScores, torch.cat(scores, -1), reference)


@entrance("estimate", "reference")
def bss_eval_sources(estimate: Tensor, reference: Tensor, *, taps: int = 512) -> SourceScores:
    """The source measures of BSS Eval v3, ``(..., source)``. Filtering counts as no distortion.

    The arguments are those of `bss_eval`.
    """
    estimates, references = _batched(estimate, reference)
    projector = Projector.fit(estimates, references, check_count("taps", taps))
    # The parts are orthogonal, so their energies follow from the filters alone. But a part below
    # −80 dB would be lost in the rounding of these differences.
    (own, joint), total = projector.explained, _energy(estimates)
    energies = [[own, total - own], [own, joint - own], [joint, total - joint]]
    least = torch.stack([own, joint - own, total - joint]).amin(0)
    if not (readable(least) and (least > 1e-8 * total).all()):
        ratios = _source_parts(estimates, references, projector)
        energies = [[_energy(x) for x in ratio] for ratio in ratios]
    return _scores(
        SourceScores, _decibels(energies, references.detach().abs().amax((-2, -1))), reference
    )


@entrance("estimate", "reference")
def bss_eval_windowed(
    estimate: Tensor, reference: Tensor, sample_rate: int, *, seconds: float = 0.5, taps: int = 512
) -> SourceScores:
    """The v3 measures as curves ``(..., source, window)``, which show dropouts.

    The signals are taken apart once, and the parts weighed by Hamming windows of `seconds` that
    overlap by half. The other arguments are those of `bss_eval`.
    """
    estimates, references = _batched(estimate, reference)
    projector = Projector.fit(estimates, references, check_count("taps", taps))
    ratios, true = _source_parts(estimates, references, projector), references.double()
    length = reference.shape[-1]
    size = min(length, round(check_number("seconds", seconds, 0.001) * sample_rate))
    weights = torch.hamming_window(size, dtype=true.dtype, device=true.device).square()

    def energy(x: Tensor) -> Tensor:
        return x[..., :length].square().sum(-2).unfold(-1, size, max(1, size // 2)) @ weights

    energies = [[energy(x) for x in ratio] for ratio in ratios]
    return _scores(SourceScores, _decibels(energies, energy(true)), reference)


def _source_parts(
    estimates: Tensor, references: Tensor, projector: Projector
) -> list[tuple[Tensor, Tensor]]:
    """The two signals of each of SDR, SIR and SAR."""
    taps, length = projector.own.shape[-1], references.shape[-1]
    size = max(2**14, 4 * taps)
    hop, responses, filtered = size - taps, projector.responses(size), []
    blocks = pad(references, (0, -length % hop)).unflatten(-1, (-1, hop))
    for some in blocks.split(max(1, _SAMPLES_AT_ONCE // hop), -2):
        spectra = projector.project(torch.fft.rfft(some.double(), size), responses)
        filtered.append(torch.fft.irfft(torch.stack(spectra), size))
    own, joint = overlap_add(torch.cat(filtered, -2), hop)[..., : length + taps - 1]
    found = pad(estimates, (0, taps - 1))
    return [(own, found - own), (own, joint - own), (joint, found - joint)]


def _energy(x: Tensor) -> Tensor:
    pieces = (own.double().flatten(-2) for own in x.split(2**16, -1))
    return torch.stack([torch.linalg.vecdot(own, own) for own in pieces]).sum(0)


def _batched(estimate: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    if estimate.shape != reference.shape or reference.ndim < 3 or not reference.numel():
        raise InputError(
            "BSS Eval takes two tensors of one shape (..., source, channel, time), not "
            f"{tuple(estimate.shape)} and {tuple(reference.shape)}"
        )
    if as_waveform(reference).shape[-2] > MAX_CHANNELS:
        raise InputError(f"BSS Eval takes up to {MAX_CHANNELS} channels, not {reference.shape[-2]}")
    return estimate.reshape(-1, *estimate.shape[-3:]), reference.reshape(-1, *reference.shape[-3:])


def _spectral_energy(spectra: Tensor, size: int) -> Tensor:
    """By Parseval's theorem, over the channels of ``(batch, source, channel, window, freq)``."""
    parts = torch.view_as_real(spectra)
    ends = parts[..., 0, 0].square() + (parts[..., -1, 0].square() if size % 2 == 0 else 0)
    return (2 * torch.linalg.vector_norm(parts.flatten(-2), dim=-1).square() - ends).sum(-2)


def _decibels(energies: list[list[Tensor]], source: Tensor) -> Tensor:
    ratios = torch.stack([10 * (signal.log10() - noise.log10()) for signal, noise in energies])
    return ratios.where(source > 0, torch.nan)


def _scores(kind: type[S], values: Tensor, reference: Tensor) -> S:
    values = values.reshape(len(values), *reference.shape[:-3], *values.shape[2:])
    return kind(*values.to(torch.promote_types(reference.dtype, torch.float32)))
