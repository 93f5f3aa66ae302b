"""Find a waveform whose STFT has a given magnitude."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance
from torchsep.dsp.stft import STFT, overlap_add
from torchsep.errors import check_choice, check_count, check_number


def griffin_lim(
    start: Tensor, magnitude: Tensor, stft: STFT, length: int, *, iterations: int, momentum: float
) -> Tensor:
    """Alternate between the right magnitude and a consistent STFT (Griffin and Lim 1984).

    The momentum is that of Perraudin, Balazs and Søndergaard (2013).
    """
    span = magnitude.shape[-1] * stft.hop - 1  # the longest signal with this many frames
    estimate = previous = start
    for _ in range(iterations):
        consistent = stft(stft.inverse(estimate, length=span))
        estimate = magnitude * _phase(consistent + momentum * (consistent - previous))
        previous = consistent
    return stft.inverse(estimate, length=length)


def rtisi(
    start: Tensor, magnitude: Tensor, stft: STFT, length: int, *, iterations: int, look_ahead: int
) -> Tensor:
    """Settle one frame at a time, given all before it (Zhu, Beauregard and Wyse 2007).

    Each frame is iterated together with the `look_ahead` frames that follow it.
    """
    size, hop, window = stft.n_fft, stft.hop, stft.taper(magnitude)
    span = size + look_ahead * hop

    def advance(total: Tensor, oldest: Tensor) -> Tensor:
        return pad(total + pad(oldest, (0, span - size)), (-hop, hop))

    targets = pad(magnitude, (look_ahead, look_ahead)).mT
    weights = pad(magnitude.new_ones(magnitude.shape[-1], 1), (0, 0, look_ahead, look_ahead))
    guesses = pad(start, (0, look_ahead)).mT

    # What the settled frames add to the span, and what their windows add to its envelope.
    settled, covered = magnitude.new_zeros(*magnitude.shape[:-2], span), magnitude.new_zeros(span)
    moving, done = torch.zeros_like(targets[..., : look_ahead + 1, :], dtype=start.dtype), []
    for index, guess in enumerate(guesses.unbind(-2)):
        now = slice(index, index + look_ahead + 1)
        moving = torch.cat([moving[..., 1:, :], guess[..., None, :]], -2)
        envelope = (covered + overlap_add(weights[now] * window.square(), hop)).clamp_min(1e-10)
        for _ in range(iterations):
            signal = (settled + overlap_add(torch.fft.irfft(moving, size) * window, hop)) / envelope
            heard = torch.fft.rfft(signal.unfold(-1, size, hop) * window)
            moving = targets[..., now, :] * _phase(heard)
        done.append(moving[..., 0, :])
        settled = advance(settled, torch.fft.irfft(done[-1], size) * window)
        covered = advance(covered, weights[index] * window.square())
    return stft.inverse(torch.stack(done[look_ahead:], -1), length=length)


def _phase(spectrum: Tensor) -> Tensor:
    return spectrum.where(spectrum != 0, 1).sgn()


class PhaseRetrieval(nn.Module, ABC):
    """Call it with a spectrogram ``(..., freq, frame)``, its `STFT` and the length wanted.

    Args:
        iterations: How many.
        start: ``"given"`` starts from the phase of a complex spectrogram, ``"zero"`` ignores it.
    """

    def __init__(self, iterations: int, start: str) -> None:
        super().__init__()
        self.iterations = check_count("iterations", iterations)
        self.start = check_choice("start", start, ("given", "zero"))

    @entrance()
    def forward(self, spectrogram: Tensor, stft: STFT, length: int) -> Tensor:
        magnitude = spectrogram.abs()
        given = self.start == "given" and spectrogram.is_complex()
        return self.retrieve(spectrogram if given else 0j * magnitude, magnitude, stft, length)

    @abstractmethod
    def retrieve(self, start: Tensor, magnitude: Tensor, stft: STFT, length: int) -> Tensor:
        """The waveform, from a first guess at its STFT, which is zero if there is none."""


class GriffinLim(PhaseRetrieval):
    """Griffin-Lim on all frames at once; see `PhaseRetrieval`. ``momentum=0`` is the original."""

    def __init__(
        self, *, iterations: int = 32, momentum: float = 0.9, start: str = "given"
    ) -> None:
        super().__init__(iterations, start)
        self.momentum = check_number("momentum", momentum, 0, 1)

    def retrieve(self, start: Tensor, magnitude: Tensor, stft: STFT, length: int) -> Tensor:
        return griffin_lim(
            start, magnitude, stft, length, iterations=self.iterations, momentum=self.momentum
        )


class RTISI(PhaseRetrieval):
    """RTISI, or RTISI-LA with `look_ahead` frames; see `PhaseRetrieval`."""

    def __init__(self, *, iterations: int = 4, look_ahead: int = 0, start: str = "given") -> None:
        super().__init__(iterations, start)
        self.look_ahead = check_count("look_ahead", look_ahead, 0, 64)

    def retrieve(self, start: Tensor, magnitude: Tensor, stft: STFT, length: int) -> Tensor:
        return rtisi(
            start, magnitude, stft, length, iterations=self.iterations, look_ahead=self.look_ahead
        )
