import librosa
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchsep import SettingError
from torchsep.dsp import STFT, Framing
from torchsep.dsp.stft import istft


@pytest.mark.parametrize("window", ["hann", "hamming"])
@pytest.mark.parametrize(("n_fft", "hop"), [(2048, 512), (400, 160)])
def test_agrees_with_librosa(window, n_fft, hop, device):
    x = torch.randn(2, 9000, dtype=torch.float64)
    transform = STFT(n_fft, hop, window)
    expected = librosa.stft(x.numpy(), n_fft=n_fft, hop_length=hop, window=window)
    assert_close(transform(x.to(device)).cpu(), torch.from_numpy(expected))

    changed = torch.from_numpy(expected) * torch.rand(expected.shape)
    back = librosa.istft(changed.numpy(), hop_length=hop, window=window, length=9000)
    assert_close(transform.inverse(changed.to(device), length=9000).cpu(), torch.from_numpy(back))


@given(
    length=st.integers(1, 700),
    n_fft=st.integers(4, 130),
    overlap=st.integers(2, 5),
    window=st.sampled_from(["hann", "hamming"]),
)
def test_inverse_restores_any_length(length, n_fft, overlap, window):
    x = torch.randn(2, 3, length, dtype=torch.float64)
    transform = STFT(n_fft, max(1, n_fft // overlap), window)
    assert_close(transform.inverse(transform(x), length=length), x)


def test_gradient():
    transform, x = STFT(16, 4), torch.randn(40, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: transform.inverse(transform(x) ** 2, length=40), x)


@pytest.mark.parametrize("rate", [8000, 16000, 35467, 44100, 48000, 96000, 192000])
def test_framing_keeps_its_duration(rate):
    assert Framing()(rate).n_fft / rate == pytest.approx(2048 / 44100, rel=0.05)


def test_a_hop_too_long_to_invert_is_refused():
    with pytest.raises(SettingError, match="hop must be a whole number from 1 to 256"):
        STFT(512, 512)


@pytest.mark.parametrize("hop", [100, 128])
def test_blocks_of_frames_give_what_all_at_once_do(hop):
    x, transform = torch.randn(3, 200_001), STFT(512, hop)
    whole = transform(x.clone().requires_grad_())  # a gradient keeps the frames together
    assert_close(transform(x), whole)
    assert_close(transform.inverse(whole.detach()), transform.inverse(whole))


@pytest.mark.parametrize("learning", [False, True])
def test_the_inverse_through_masks_is_that_of_the_masked_spectrogram(learning):
    window, spectrogram = torch.hann_window(512), STFT(512, 128)(torch.randn(2, 40000))
    masks = torch.rand(3, 1, *spectrogram.shape[1:], requires_grad=learning)
    found = istft(spectrogram, window, 128, 40000, masks)
    torch.testing.assert_close(found, istft(spectrogram * masks, window, 128, 40000))
    assert found.requires_grad == learning
