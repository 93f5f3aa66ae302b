import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import mix, read, samba, write
from torchsep.metrics import si_sdr
from torchsep.networks import load, refiner

NAMES = ["agogo", "surdo", "shaker"]


@pytest.mark.parametrize(("rate", "pan"), [(16000, None), (48000, [-0.5, 0, 0.5])])
def test_named_stems_sum_to_the_mixture_at_any_rate_and_level(rate, pan):
    sources = mix(list(samba(NAMES, seconds=3, sample_rate=rate)), pan=pan)
    mixtures = torch.stack([sources.sum(0), 1e-3 * sources.sum(0), 0 * sources.sum(0)])
    stems = torchsep.separate(mixtures, rate, instruments=NAMES)
    assert stems.names == tuple(NAMES)
    assert si_sdr(stems.audio[:2], sources).min() > 10
    assert_close(stems.audio.sum(1), mixtures, rtol=0, atol=1e-4)
    assert not stems.audio[2].any()


def test_masks_do_not_depend_on_the_stretches_or_the_order_of_stems(monkeypatch):
    network, stems = load("percussion_refiner"), torch.rand(1, 3, 100, 160) ** 8
    whole = network.masks(stems, stems.sum(1, keepdim=True))
    monkeypatch.setattr(refiner, "_FRAMES_AT_ONCE", 30)
    flipped = network.masks(stems.flip(1), stems.sum(1, keepdim=True))
    assert_close(flipped.flip(1), whole, rtol=0, atol=1e-4)


def test_a_long_recording_keeps_its_names(cli):
    sources = samba(NAMES, seconds=12, sample_rate=16000)
    write("long.wav", sources.sum(0), 16000)
    pieces = ["long.seconds=5", "long.piece=4", "long.learn=12"]
    cli("separate", "long.wav", f"instruments=[{','.join(NAMES)}]", *pieces)
    stems = torch.stack([read(f"out/long/{name}.wav").waveform for name in NAMES])
    thirds = (x.unflatten(-1, (3, -1)).movedim(-2, 0) for x in (stems, sources))
    assert si_sdr(*thirds).min() > 10


def test_a_lone_instrument_is_not_silently_given_the_whole_mixture(cli, take):
    assert "list all that play" in cli("separate", take, "instruments=[surdo]").err
