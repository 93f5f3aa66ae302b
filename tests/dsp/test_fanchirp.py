import pytest
import torch
from torch.testing import assert_close

from torchsep.dsp import STFT, FanChirp
from torchsep.dsp.moving import sse

RATE = 16000


@pytest.mark.parametrize("rate", [-2.0, 0.0, 1.5])
def test_recovers_a_glides_rate_and_is_sparser_on_it_than_the_stft(rate, device):
    t = torch.arange(8000).double() / RATE
    cycles = 300 * (torch.expm1(rate * t) / rate if rate else t)  # so that f′/f is the rate
    x = sum(torch.sin(2 * torch.pi * h * cycles) for h in range(1, 9)).float().to(device)
    chirps = FanChirp(RATE, 1024, 256)(x)
    assert (chirps.rate[4:-4] == rate).all()
    ours, plain = (
        s[:, 4:-4].norm(1, 0) / s[:, 4:-4].norm(2, 0)
        for s in (chirps.spectrogram, STFT(1024, 256)(x))
    )
    assert (ours < (0.8 if rate else 1.01) * plain).all()


def test_gradient():
    x = torch.randn(60, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: FanChirp(100, 16, 8, steps=1)(x).spectrogram, x, fast_mode=True
    )


def test_sse_ignores_peaks():
    x = torch.ones(300)
    x[::50] = 1000
    assert_close(sse(x, 51), torch.ones(300), rtol=0, atol=0.1)
