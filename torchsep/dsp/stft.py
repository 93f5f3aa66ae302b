"""The short-time Fourier transform and its inverse."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from torchsep.arrays import entrance, time_last
from torchsep.errors import InputError, check_choice, check_count, check_number
from torchsep.kernels.dispatch import cached, magnitude_kernel

_WINDOWS = {"hann": torch.hann_window, "hamming": torch.hamming_window}
_CACHED = 2**18  # numbers that a CPU transforms at a time, so that they stay in its cache


def stft(waveform: Tensor, window: Tensor, hop: int) -> Tensor:
    """``(..., time)`` to complex ``(..., freq, frame)``. Frame t is centred on sample t·hop."""
    frames = _frames(waveform, size := window.shape[-1], hop)
    if (step := _frames_at_once(frames)) >= frames.shape[-2]:
        return torch.fft.rfft(frames * window).mT
    kind = torch.result_type(frames, window).to_complex()
    spectra = frames.new_empty(*frames.shape[:-1], size // 2 + 1, dtype=kind)
    for own, some in zip(spectra.split(step, -2), frames.split(step, -2), strict=True):
        own.copy_(torch.fft.rfft(some * window))
    return spectra.mT


def reduced_stft(
    waveform: Tensor, window: Tensor, hop: int, reduce: Callable[[Tensor], Tensor]
) -> Tensor:
    """``reduce(stft(...).mT)``, for a `reduce` that makes less of each frame. No STFT is stored."""
    frames = _frames(waveform, window.shape[-1], hop)
    each = frames.split(_frames_at_once(frames), -2)
    found = [reduce(torch.fft.rfft(some * window)) for some in each]
    return torch.cat(found, -2) if found[1:] else found[0]


def istft(
    spectrogram: Tensor,
    window: Tensor,
    hop: int,
    length: int | None = None,
    masks: Tensor | None = None,
) -> Tensor:
    """The least-squares inverse of `stft` (Griffin and Lim 1984), through any `masks`.

    `torch.istft` would stop to check the window on the host; `STFT` checks the hop instead.
    """
    size, count = window.shape[-1], spectrogram.shape[-1]
    length = (count - 1) * hop if length is None else length
    kept = slice(size // 2, size // 2 + length)
    if masks is not None:
        spectrogram, masks = torch.broadcast_tensors(spectrogram, masks)
    step = count if masks is not None and masks.requires_grad else _frames_at_once(spectrogram.mT)
    total = spectrogram.real.new_zeros(*spectrogram.shape[:-2], count + (size - 1) // hop, hop)
    for index, some in enumerate(spectrogram.mT.split(step, -2)):
        some = some if masks is None else some * masks.mT[..., index * step :, :][..., :step, :]
        _add_frames(total[..., index * step :, :], torch.fft.irfft(some, size) * window)
    envelope = overlap_add(window.square().expand(count, size), hop)[kept]
    signal = total.flatten(-2)[..., kept][..., : len(envelope)] / envelope.clamp_min(1e-10)
    return signal if signal.shape[-1] == length else pad(signal, (0, length - signal.shape[-1]))


def magnitude(spectrogram: Tensor) -> Tensor:
    """``spectrogram.abs()``, but quicker."""
    return (magnitude_kernel(spectrogram) or torch.abs)(spectrogram)


def overlap_add(frames: Tensor, hop: int) -> Tensor:
    """Sum ``(..., frame, size)`` with frame t starting at sample t·hop."""
    *batch, count, size = frames.shape
    total = frames.new_zeros(*batch, count + (size - 1) // hop, hop)
    _add_frames(total, frames)
    return total.flatten(-2)[..., : (count - 1) * hop + size]


def _frames(waveform: Tensor, size: int, hop: int) -> Tensor:
    return pad(waveform, (size // 2, size - size // 2)).unfold(-1, size, hop)


def _frames_at_once(frames: Tensor) -> int:
    if frames.requires_grad or not cached(frames):
        return frames.shape[-2]
    return 1 + _CACHED // max(1, frames[..., 0, :].numel())


def _add_frames(total: Tensor, frames: Tensor) -> None:
    """`total` is in rows of a hop. Each gets its earliest frame first, in one call or in many."""
    for index, piece in reversed(list(enumerate(frames.split(total.shape[-1], -1)))):
        total[..., index : index + piece.shape[-2], : piece.shape[-1]] += piece


class STFT(nn.Module):
    """Short-time Fourier transform with centred frames and zero padding, as librosa's.

    Args:
        n_fft: Window length in samples.
        hop: Samples between frames, at most half a window so that the inverse is exact.
        window: ``"hann"`` or ``"hamming"``, both periodic.

    Example:
        >>> transform = STFT(n_fft=512, hop=128)
        >>> transform(torch.zeros(2, 1000)).shape
        torch.Size([2, 257, 8])
    """

    def __init__(self, n_fft: int = 2048, hop: int = 512, window: str = "hann") -> None:
        super().__init__()
        self.n_fft = check_count("n_fft", n_fft, 4)
        self.hop = check_count("hop", hop, 1, n_fft // 2)
        self.window = check_choice("window", window, _WINDOWS)

    @entrance("waveform")
    def forward(self, waveform: Tensor) -> Tensor:
        """``(..., time)`` to complex ``(..., freq, frame)``."""
        if not waveform.is_floating_point():
            raise InputError(f"the waveform must hold real floats, not {waveform.dtype}")
        return stft(time_last(waveform), self.taper(waveform), self.hop)

    @entrance("waveform")
    def whole(self, waveform: Tensor) -> Tensor:
        """Every frame that touches the signal, so that further padding adds only silent frames."""
        return self.forward(pad(time_last(waveform), (0, self.n_fft // 2)))

    def magnitude(self, waveform: Tensor) -> Tensor:
        """The magnitude of `whole`."""
        return magnitude(self.whole(waveform))

    @entrance()
    def inverse(self, spectrogram: Tensor, *, length: int | None = None) -> Tensor:
        """Complex ``(..., freq, frame)`` to ``(..., length)``."""
        return istft(spectrogram, self.taper(spectrogram.real), self.hop, length)

    def taper(self, like: Tensor) -> Tensor:
        """The window's samples, with the dtype and device of `like`."""
        return _WINDOWS[self.window](self.n_fft, dtype=like.dtype, device=like.device)

    def extra_repr(self) -> str:
        return f"n_fft={self.n_fft}, hop={self.hop}, window={self.window!r}"


class Framing(nn.Module):
    """STFT settings in seconds, which mean the same at every sample rate.

    Calling it with a sample rate gives the `STFT`. The default is 2048/512 at 44.1 kHz.

    Args:
        seconds: Window length. It is rounded to the nearest size that the FFT does quickly.
        overlap: The share of a window that the next one covers, from 0.5 up.
        window: ``"hann"`` or ``"hamming"``.
    """

    def __init__(
        self, *, seconds: float = 0.0464, overlap: float = 0.75, window: str = "hann"
    ) -> None:
        super().__init__()
        self.seconds = check_number("seconds", seconds, 0.001, 2)
        self.overlap = check_number("overlap", overlap, 0.5, 0.99)
        self.window = check_choice("window", window, _WINDOWS)

    def forward(self, sample_rate: int) -> STFT:
        sizes = (2**a * 3**b * 5**c for a in range(3, 21) for b in range(3) for c in range(3))
        n_fft = min(sizes, key=lambda size: abs(size - self.seconds * sample_rate))
        return STFT(n_fft, max(1, round(n_fft * (1 - self.overlap))), self.window)
