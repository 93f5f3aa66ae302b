import librosa
import numpy as np
import pytest
import scipy.signal
import torch
from torch.testing import assert_close

from torchsep.dsp import CQT, LogFrequency, MelFrequency, OctaveBank
from torchsep.dsp.octave import lowpass
from torchsep.dsp.resample import resample


def tone(hertz, rate=44100, seconds=1):
    return torch.sin(2 * torch.pi * hertz * torch.arange(rate * seconds).double() / rate).float()


@pytest.mark.parametrize("bands", range(2, 11))
def test_bands_sum_to_the_input(bands, device):
    x = torch.rand(2, 9001, device=device) * 2 - 1
    assert_close(OctaveBank(bands)(x).sum(-2), x, rtol=0, atol=1e-5)


@pytest.mark.parametrize("k", range(7))
def test_filters_meet_their_ripple_and_stop_band(k):
    taps = lowpass(k).double()
    assert len(taps) % 2 == 1
    assert_close(taps, taps.flip(0))
    gain = 20 * torch.fft.rfft(taps, 2 ** (len(taps).bit_length() + 3)).abs().log10()
    relative = torch.linspace(0, 2 ** (k + 1), len(gain), dtype=torch.float64)
    passed = gain[relative <= 1 - 0.1 / 2**k]
    assert passed.max() - passed.min() < 0.1
    assert gain[relative >= 1 + 0.1 / 2**k].max() < -60


@pytest.mark.parametrize("length", [100, 20000])
def test_the_lowest_band_is_the_delay_aligned_lowpass(length):
    x = torch.randn(length)
    expected = scipy.signal.fftconvolve(x, lowpass(4), "same")
    assert_close(OctaveBank(6)(x)[0], torch.from_numpy(expected))


def test_a_tone_lands_in_its_band():
    tones = torch.stack([tone(hertz) for hertz in (650, 730, 2000, 4000, 8000, 15000)])
    assert_close(OctaveBank(6)(tones).square().mean(-1), torch.eye(6) / 2, rtol=0, atol=0.01)


@pytest.mark.parametrize("hertz", [65.4, 220, 452, 3000])
def test_cqt_agrees_with_librosa_on_tones(hertz, device):
    x, transform = tone(hertz, 22050, 2), CQT(22050, bins=84)
    # librosa defines Q a little differently; this scale gives it Brown's.
    scale = transform.q * (2 ** (2 / 12) - 1) / (2 ** (2 / 12) + 1)
    expected = np.abs(librosa.cqt(x.numpy(), sr=22050, filter_scale=scale, sparsity=0))
    ours = transform(x.to(device)).abs().cpu()
    assert ours.shape == expected.shape
    assert_close(
        ours[:, 30:-30], torch.from_numpy(expected[:, 30:-30]), rtol=0, atol=0.01 * expected.max()
    )


@pytest.mark.parametrize("module", [OctaveBank(3), CQT(1000, f_min=100, hop=16)])
def test_batch_and_gradient(module):
    x = torch.randn(2, 3, 90, dtype=torch.float64, requires_grad=True)
    assert_close(module(x)[1, 2], module(x[1, 2]))
    assert torch.autograd.gradcheck(module, x, fast_mode=True)


def test_an_octave_is_a_shift_on_the_log_axis():
    peaks = torch.eye(1025)[:, [100, 200]]
    assert (LogFrequency(bins_per_octave=24)(peaks, 44100) @ peaks).argmax(0).diff() == 24


@pytest.mark.parametrize("scale", [LogFrequency(), MelFrequency()])
@pytest.mark.parametrize("rate", [8000, 44100, 192000])
def test_no_band_is_empty_and_no_bin_is_lost(scale, rate):
    pooling = scale(torch.ones(513, 1), rate)
    assert min(pooling.sum(0).min(), pooling.sum(1).min()) > 0.999


@pytest.mark.parametrize("rate", [48000, 35467])
def test_resampling_keeps_a_tone(rate):
    assert_close(
        resample(tone(440, rate), rate, 44100)[500:-500], tone(440)[500:-500], rtol=0, atol=2e-3
    )
