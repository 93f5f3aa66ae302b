import pytest
import torch
from torch.testing import assert_close

from torchsep.dsp import RTISI, STFT, GriffinLim

METHODS = [GriffinLim(iterations=3), RTISI(iterations=2), RTISI(iterations=2, look_ahead=2)]
stft = STFT(256, 64, "hamming")


def spectral_error(method, x):
    magnitude = stft(x).abs()
    return (stft(method(magnitude, stft, x.shape[-1])).abs() - magnitude).norm() / magnitude.norm()


@pytest.fixture
def glide():
    t = torch.arange(8000) / 8000
    return sum(torch.sin(2 * torch.pi * h * (200 * t + 60 * t**2)) / h for h in range(1, 8))


def test_looking_ahead_lowers_the_error_at_equal_work(glide, duo):
    for x in (glide, duo.sum((0, 1))[:16000]):
        ahead = spectral_error(RTISI(iterations=4, look_ahead=3), x)
        assert ahead < spectral_error(RTISI(iterations=16), x) < 0.4


def test_griffin_lim_converges(glide):
    errors = [spectral_error(GriffinLim(iterations=n, momentum=0), glide) for n in (1, 5, 50)]
    assert errors == sorted(errors, reverse=True)
    assert spectral_error(GriffinLim(iterations=50), glide) < min(errors[-1], 0.15)


@pytest.mark.parametrize("method", METHODS)
def test_a_consistent_spectrogram_keeps_its_waveform(method, device):
    x = torch.randn(2, 1000, device=device)
    assert_close(method(stft.whole(x), stft, 1000), x, rtol=0, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_batch_silence_and_gradient(method):
    small = STFT(8, 2)
    x = torch.randn(2, 5, 6, dtype=torch.complex128, requires_grad=True)
    assert_close(method(x, small, 10)[1], method(x[1], small, 10))
    assert not method(torch.zeros(5, 6), small, 10).any()
    assert torch.autograd.gradcheck(lambda x: method(x, small, 10), x, fast_mode=True)
