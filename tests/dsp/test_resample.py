import pytest
import torch
from torch.testing import assert_close

from torchsep.dsp.resample import resample

torchaudio = pytest.importorskip("torchaudio", exc_type=OSError)


@pytest.mark.parametrize(("rate", "target"), [(44100, 16000), (8000, 44100), (48000, 16000)])
def test_it_equals_torchaudios(rate, target):
    x = torch.randn(2, 3, 5001)
    # In float32, torchaudio also designs its filters with that precision, and is 3e-5 off.
    expected = torchaudio.functional.resample(x.double(), rate, target, lowpass_filter_width=16)
    assert_close(resample(x, rate, target), expected.float())
    assert_close(resample(x.double(), rate, target), expected)
