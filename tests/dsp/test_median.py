import librosa
import pytest
import scipy.ndimage
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchsep import kernels
from torchsep.dsp import HPSS, STFT, MedianFilter, WienerMasks


@pytest.mark.parametrize("backend", ["auto", "torch"])
@given(size=st.integers(1, 12), dim=st.sampled_from([0, 1, 2, -1]))
def test_median_agrees_with_scipy(backend, size, dim):
    x = torch.randn(12, 70, 13)
    with kernels.use(backend):
        filtered = MedianFilter(size, dim=dim)(x)
    assert filtered.equal(torch.from_numpy(scipy.ndimage.median_filter(x, size, axes=[dim])))


def test_plain_median_is_the_same_in_chunks(monkeypatch, device):
    x = torch.randn(2, 30, 40, device=device)
    with kernels.use("torch"):
        whole = HPSS(7, 5)(x.abs()).harmonic
        monkeypatch.setattr("torchsep.dsp.median._CHUNK", 2000)
        assert HPSS(7, 5)(x.abs()).harmonic.equal(whole)


@pytest.mark.parametrize(("power", "margin"), [(2, 1), (1, 1), (2, 3)])
def test_hpss_agrees_with_librosa(duo, power, margin, device):
    spectrogram = STFT(512, 128)(duo.sum(0) + 1e-3 * torch.randn(48000))
    parts = HPSS(17, 31, power, margin=margin)(spectrogram.to(device))
    expected = librosa.decompose.hpss(
        spectrogram.numpy(), kernel_size=(17, 31), power=power, margin=margin
    )
    for ours, theirs in zip((parts.harmonic, parts.percussive), expected, strict=True):
        assert_close(ours.cpu(), torch.from_numpy(theirs), rtol=1e-4, atol=1e-6)
    assert (parts.residual.abs().max() > 0.01) == (margin > 1)


def test_hpss_gradient():
    x = torch.rand(8, 9, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: HPSS(3, 5, margin=2)(x).percussive, x)


def test_hpss_of_silence_is_silence_with_a_finite_gradient():
    x = torch.zeros(8, 9, requires_grad=True)
    harmonic = HPSS(3, 3)(x).harmonic
    harmonic.sum().backward()
    assert not harmonic.any()
    assert_close(x.grad, torch.full_like(x, 0.5))


@pytest.mark.parametrize("level", [1e-12, 1, 1e20])
def test_wiener_masks_follow_the_formula_at_any_level(level):
    x = torch.rand(2, 3, 5, 7) + 0.01
    assert_close(WienerMasks()(level * x), x**2 / (x**2).sum(1, keepdim=True))


def test_wiener_masks_split_nothing_evenly():
    assert_close(WienerMasks()(torch.zeros(4, 2, 2)), torch.full((4, 2, 2), 0.25))
