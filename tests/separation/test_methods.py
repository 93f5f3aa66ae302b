"""What must hold for every method in conf/method."""

from copy import deepcopy
from functools import cache

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import SettingError, TorchsepWarning, config
from torchsep.dsp import Framing
from torchsep.factor import NMF
from torchsep.metrics import si_sdr
from torchsep.separation import Bands, Cascade, Factorise, Median
from torchsep.separation.methods import build_separator

RATE = 16000
NAMED = dict.fromkeys(["hpss", "subband_hpss", "drums"], ("harmonic", "percussive"))
NAMED["vocals"] = ("vocals", "accompaniment")
NAMED["song"] = ("vocals", "drums", "bass", "other")
NAMED["kit"] = ("kick", "snare", "toms", "hi_hat", "cymbals")
NAMED["song_kit"] = (*NAMED["kit"], "vocals", "bass", "other")
#: These need references, a score, weights or several microphones, and have tests of their own.
OTHERS = {
    "mixture",
    "ideal_mask",
    "scored",
    "demucs",
    "htdemucs",
    "msst",
    "pretrained",
    "ilrma",
    "fastmnmf",
}
METHODS = sorted(set(config.choices("method")) - OTHERS)

pytestmark = pytest.mark.filterwarnings("ignore::torchsep.TorchsepWarning")


@pytest.fixture(scope="module")
def panned(duo):
    return duo[..., :24000] * torch.tensor([[1.0, 0.3], [0.4, 1.0]])[..., None]


@cache
def brief(method, sources):
    """The separator with few iterations, since these properties hold after any number."""
    separator = build_separator(
        config.settled("separate", {"method": method, "sources": sources}, ())
    )
    for module in separator.modules():
        if hasattr(module, "iterations"):
            module.iterations = min(4, module.iterations)
    return separator


@pytest.mark.parametrize("method", METHODS)
def test_stems_are_as_many_as_asked_and_sum_to_the_mixture(method, panned, device):
    mixture = panned.sum(0).to(device)
    stems = deepcopy(brief(method, 3)).to(device)(mixture, RATE)
    assert stems.names == NAMED.get(method, ("source_1", "source_2", "source_3"))
    assert stems.audio.shape == (len(stems.names), *mixture.shape)
    for audio in (stems.audio, stems.components().audio):
        assert_close(audio.sum(0), mixture, rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_depends_on_neither_level_nor_neighbours(method, panned):
    mixture = panned.sum(0)
    batch = torch.stack(
        [torch.zeros_like(mixture), 1e-4 * mixture, mixture * torch.tensor([[1], [0]])]
    )
    together = brief(method, 2)(batch, RATE).audio
    assert not together[0].any()
    assert_close(1e4 * together[1], brief(method, 2)(mixture, RATE).audio, rtol=0, atol=2e-3)
    assert together[2].isfinite().all()
    assert not together[2, :, 1].any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rate", "channels", "length"), [(8000, 8, 1), (192000, 1, 300)])
def test_a_clip_shorter_than_a_window(method, rate, channels, length):
    x = torch.randn(channels, length)
    assert_close(brief(method, 2)(x, rate).audio.sum(0), x, rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_gradients_reach_the_waveform(method, panned):
    x = torch.cat([panned.sum(0)[:, :2000], torch.zeros(2, 1500)], -1).requires_grad_()
    brief(method, 2)(x, RATE).audio[0].square().sum().backward()
    assert x.grad.isfinite().all()
    assert x.grad.any()


@pytest.mark.parametrize(
    "method", sorted(set(METHODS) - {*NAMED, "supervised", "neural", "pitched"})
)
def test_a_low_and_a_high_instrument_come_apart_lowest_first(method, duo):
    stems = torchsep.separate(duo.sum(0), RATE, method, grouping="timbre")
    assert si_sdr(stems.audio, duo).min() > 10


@pytest.mark.parametrize("method", ["ntf", "cluster_ntf"])
def test_a_stereo_method_says_when_it_gets_mono(method, duo):
    with pytest.warns(TorchsepWarning, match="mono"):
        stems = torchsep.separate(duo.sum(0), RATE, method)
    assert si_sdr(stems.audio, duo).min() > 10


@pytest.mark.parametrize("method", ["nmf", "ntf"])
def test_position_splits_what_sounds_alike(method):
    t = torch.arange(2 * RATE) / RATE
    notes = [
        torch.sin(2 * torch.pi * f * t) * (t * n % 1 < 0.5)
        for f, n in ((300, 1), (400, 2), (3000, 3), (3300, 5))
    ]
    left, right = torch.tensor([[1.0], [0.2]]), torch.tensor([[0.2], [1.0]])
    sources = torch.stack([left * (notes[0] + notes[2]), right * (notes[1] + notes[3])])
    stems = torchsep.separate(
        sources.sum(0), RATE, method, grouping="position", overrides=["method.model.rank=6"]
    )
    assert si_sdr(stems.audio[:, None], sources).amax(0).min() > 10


@pytest.mark.parametrize("phase", config.choices("phase"))
@pytest.mark.parametrize("method", ["nmf", "hpss_nmfd"])
def test_every_phase_gives_the_sources(phase, method, panned):
    stems = torchsep.separate(panned.sum(0), RATE, method, phase=phase, grouping="timbre")
    assert si_sdr(stems.audio, panned).min() > 5
    assert stems.audio.sum(0).allclose(panned.sum(0), atol=1e-5) == (phase == "mixture")


def test_a_cascade_equals_its_stages_run_by_hand(panned):
    first, then = Bands(3), Factorise(NMF(2, iterations=10), framing=Framing(seconds=0.02))
    stems = Cascade(first, then, only=["band1", "band3"])(panned.sum(0), RATE)
    assert stems.names == ("band1-1", "band1-2", "band3-1", "band3-2", "band2")
    low, middle, high = first(panned.sum(0), RATE).audio
    assert_close(
        stems.audio, torch.cat([then(low, RATE).audio, then(high, RATE).audio, middle[None]])
    )
    grouped = Cascade(Median(), then, only="percussive", sources=2)(panned.sum(0), RATE)
    assert_close(grouped.audio.sum(0), panned.sum(0))


def test_groups_assign_and_drop_components_by_hand(panned):
    def separate(groups):
        return torchsep.separate(panned.sum(0), RATE, "subband_hpss", groups=groups)

    stems = separate({"low": ["band1", "band2"], "hits": ["band2-percussive", "band6-percussive"]})
    components = stems.components()
    part = dict(zip(components.names, components.audio, strict=True))
    assert stems.names == ("low", "hits")
    assert_close(
        stems.audio[0], part["band1-harmonic"] + part["band1-percussive"] + part["band2-harmonic"]
    )
    assert_close(stems.audio[1], part["band2-percussive"] + part["band6-percussive"])
    for groups, message in [
        ([["band7"]], "no component band7; there are band1-harmonic"),
        ([["band1"], ["band1"]], "two stems"),
        ({"../up": ["band1"]}, "no file name"),
    ]:
        with pytest.raises(SettingError, match=message):
            separate(groups)


def test_settings_that_are_kept_between_calls_are_never_stale(monkeypatch):
    config.settled("separate", {"sources": 3}, [])["method"].clear()
    assert config.settled("separate", {"sources": 3}, [])["method"]["sources"] == 3
    for seed in "12":
        monkeypatch.setenv("SEED", seed)
        assert config.settled("separate", {}, ["seed=${oc.env:SEED}"])["seed"] == seed


def test_a_dropped_component_is_not_shared_out(panned):
    both, one = (
        torchsep.separate(panned.sum(0), RATE, "nmf", groups=g) for g in ([[1], [2]], [[2]])
    )
    assert_close(one.audio[0], both.audio[1])
