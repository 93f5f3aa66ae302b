import hydra
import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import InputError, SettingError


def test_numpy_mono_is_taken(duo):
    stems = torchsep.separate(duo.sum((0, 1)).double().numpy(), 16000, "nmf", 3)
    assert stems.audio.shape == (3, 1, 48000)
    assert stems.audio.dtype == torch.float64


def test_the_seed_alone_decides_the_result(duo):
    state = torch.get_rng_state()
    first, again, other = (
        torchsep.separate(duo.sum(0), 16000, "nmf", seed=seed).audio for seed in (1, 1, 2)
    )
    assert first.equal(again)
    assert not first.equal(other)
    assert torch.get_rng_state().equal(state)


def test_a_margin_leaves_a_residual(duo):
    stems = torchsep.separate(duo.sum(0), 16000, "hpss", overrides=["method.margin=2"])
    assert stems.names == ("harmonic", "percussive", "residual")
    assert_close(stems.audio.sum(0), duo.sum(0))


def test_works_inside_a_hydra_application(duo, tmp_path):
    (tmp_path / "mine.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        torchsep.separate(duo.sum(0), 16000, "nmf", overrides=["method.model.iterations=7"])
        assert hydra.compose("mine").answer == 42


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "nfm"}, "method must be one of .*nmf"),
        ({"sed": 1}, "did you mean seed"),
        ({"sources": 0}, "sources must be"),
        ({"method": "nmf", "overrides": ["method.model.beta=kl"]}, "beta must be a number"),
    ],
)
def test_wrong_settings_are_named(duo, settings, message):
    with pytest.raises(SettingError, match=message):
        torchsep.separate(duo.sum(0), 16000, **settings)


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        (torch.zeros(5000, 2), "put time last"),
        (torch.zeros(1, 50, dtype=torch.complex64), "float32"),
        (torch.full((1, 50), torch.nan), "NaN"),
        (torch.zeros(1, 0), "not empty"),
    ],
)
def test_wrong_waveforms_are_named(waveform, message):
    with pytest.raises(InputError, match=message):
        torchsep.separate(waveform, 16000)
