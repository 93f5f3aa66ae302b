"""An inverted channel, and mains hum."""

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import chorale, mix
from torchsep.dsp.hum import without_hum

RATE = 16000
INVERTED = torch.tensor([[1.0], [-1.0]])


@pytest.fixture(scope="module")
def stereo():
    pans = torch.tensor([[1.0, 0.7], [0.9, 0.8]])[..., None]
    return (chorale(seconds=2, sample_rate=RATE) * pans).sum(0)


@pytest.mark.parametrize("method", ["auto", "vocals", "song", "nmf"])
def test_stems_are_the_same_and_keep_the_inputs_polarity(stereo, method):
    right, wrong = (torchsep.separate(x, RATE, method) for x in (stereo, stereo * INVERTED))
    assert_close(wrong.audio, right.audio * INVERTED)
    assert_close(wrong.components().audio.sum(0), stereo * INVERTED, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "hear",
    [
        lambda x: torchsep.pitch(x, RATE, tracker="melody").salience,
        lambda x: torchsep.transcribe(x, RATE, sources=2).part,
        lambda x: torchsep.classify(x, RATE).probabilities,
        lambda x: torchsep.onsets(x, RATE).strength,
        lambda x: mix([x], pan=[0.3]),
    ],
)
def test_whatever_folds_to_mono_hears_the_same(stereo, hear):
    assert_close(hear(stereo * INVERTED), hear(stereo))


def tone(hertz, orders=range(1, 9), seconds=5):
    time = torch.arange(seconds * RATE) / RATE
    x = sum(torch.sin(2 * torch.pi * hertz * k * time + k * k) / k for k in orders)
    return x / x.std()


@pytest.fixture(scope="module")
def sung():
    time = torch.arange(5 * RATE) / RATE
    return tone(277.2) * ((0.7 - (time - 2.5).abs()) / 0.03).clamp(0, 1) / 10


@pytest.mark.parametrize("hum", [(50,), (59.95, range(1, 30, 2)), (50.04, range(2, 16, 2))])
def test_rests_stay_empty_under_hum(sung, hum):
    x = sung + tone(*hum) / 200 + torch.randn(len(sung)) / 2e4
    hertz = torchsep.pitch(x, RATE).hertz[0]
    assert not hertz[:165].any()
    assert not hertz[335:].any()
    assert_close(hertz[190:310], torch.full((120,), 277.2), rtol=0.01, atol=0)
    assert torchsep.transcribe(x, RATE).midi.tolist() == [61]


@pytest.mark.parametrize(("hertz", "key"), [(49.0, 31), (61.74, 35), (98.0, 43)])
def test_a_quiet_pedal_beside_the_mains_is_still_found(sung, hertz, key):
    x = sung + tone(hertz) / 100
    assert_close(without_hum(x[None], RATE)[0], x)
    assert float(torchsep.pitch(x, RATE).hertz[0, 80]) == pytest.approx(hertz, rel=0.01)
    assert key in torchsep.transcribe(x, RATE).midi
