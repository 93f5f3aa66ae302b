"""The network for any named stems."""

import json
from pathlib import Path

import pytest
import torch
import yaml

from torchsep.audio import chorale, read, samba, write
from torchsep.metrics import si_sdr
from torchsep.networks import load

QUICK = [
    "model=stems",
    "model.width=8",
    "model.low_width=8",
    "model.n_fft=512",
    "model.hop=256",
    "model.bands=[[32,1],[32,7]]",
    "model.seconds=0.5",
    "model.excerpts=16",
]


@pytest.fixture
def songs(cli):
    """At two rates, with a song that lacks a stem and one that has two stems as one."""
    for index, (rate, suffix) in enumerate([(44100, "wav"), (22050, "flac"), (16000, "ogg")]):
        surdo, shaker = samba(["surdo", "shaker"], seconds=2, sample_rate=rate, seed=index)
        violin = chorale(["violin"], seconds=2, sample_rate=rate, seed=index)[0]
        stems = [
            {
                "surdo": surdo,
                "Shaker": shaker,
                "violin": violin,
                "mixture": surdo + shaker + violin,
            },
            {"surdo": surdo.expand(2, -1), "shaker": shaker},
            {"surdo+shaker": surdo + shaker, "violin": violin},
        ][index]
        Path(f"songs/{index}").mkdir(parents=True)
        for name, audio in stems.items():
            write(f"songs/{index}/{name}.{suffix}", audio / 2, rate)


def test_it_learns_whatever_the_stems_are_called_and_separate_takes_it(cli, songs):
    cli("train", "songs", *QUICK, "model.epochs=8", "learning_rate=0.02")
    assert load("run").stems == ("shaker", "surdo", "violin")
    cli("separate", "songs/0/mixture.wav", "checkpoint=run")
    true, mixture = (read(f"songs/0/{name}.wav").waveform for name in ("Shaker", "mixture"))
    assert si_sdr(read("out/mixture/shaker.wav").waveform, true) > si_sdr(mixture, true) + 6
    cli(
        "train", "songs", *QUICK, "model.epochs=1", "model.start=run", "learning_rate=0", "-o", "on"
    )
    assert json.loads(Path("on/metrics.json").read_text())["SNR"] > 0


def test_the_low_network_is_added_and_learns_while_the_masks_stay(cli, songs):
    sizes = [*QUICK, "model.n_fft=1536", "model.bands=[[32,1],[32,23]]"]  # learned at half the rate
    cli("train", "songs", *sizes, "model.low_width=0", "model.epochs=1")
    low = "model.start=run", "model.only=lows", "model.epochs=6", "learning_rate=0.02"
    cli("train", "songs", *sizes, *low, "model.augmentation.band=1", "-o", "low")
    before, after = load("run"), load("low")
    assert all(torch.equal(x, after.state_dict()[name]) for name, x in before.state_dict().items())
    true, mixture = (read(f"songs/0/{n}.wav").waveform.expand(2, -1) for n in ("surdo", "mixture"))
    old, new = (network(mixture[None])[0] for network in (before, after))
    assert si_sdr(new[1], true) > si_sdr(old[1], true) + 3
    for stems in (new, after(mixture[None], [2, 0])[0]):
        torch.testing.assert_close(stems.sum(0), mixture, atol=1e-4, rtol=0)


def test_the_masks_alone_go_on_and_heed_the_emphasis(cli, songs):
    sizes = [*QUICK, "model.n_fft=1536", "model.bands=[[32,1],[32,23]]", "model.low_width=4"]
    cli("train", "songs", *sizes, "model.epochs=1")
    on = "model.start=run", "model.only=masks", "model.epochs=1"
    cli("train", "songs", *sizes, *on, "-o", "even")
    cli("train", "songs", *sizes, *on, "+model.emphasis.violin=9", "-o", "leaning")
    before, even, leaning = map(load, ("run", "even", "leaning"))
    torch.testing.assert_close(before.low.state_dict(), even.low.state_dict(), rtol=0, atol=0)
    assert not torch.equal(before.decide.weight, even.decide.weight)
    assert not torch.equal(leaning.decide.weight, even.decide.weight)


def test_frozen_norms_keep_their_statistics_while_the_weights_learn(cli, songs):
    cli("train", "songs", *QUICK, "model.epochs=1")
    on = "model.start=run", "model.frozen_norms=true", "model.epochs=2", "model.validation=0.4"
    cli("train", "songs", *QUICK, *on, "-o", "on")
    before, after = load("run"), load("on")
    torch.testing.assert_close(dict(before.named_buffers()), dict(after.named_buffers()))
    assert not torch.equal(before.listen[0].weight, after.listen[0].weight)
    assert "give model.start" in cli("train", "songs", *QUICK, on[1], "-o", "new", status=2).err


def test_wrong_stems_and_settings_are_named(cli, songs):
    assert (
        "names harp" in cli("train", "songs", *QUICK, "+model.emphasis.harp=2", status=2).errors[0]
    )
    assert (
        "give model.start" in cli("train", "songs", *QUICK, "model.only=masks", status=2).errors[0]
    )
    assert (
        "rename the stems" in cli("train", "songs", *QUICK, "model.start=song", status=1).errors[0]
    )
    assert (
        "none of the data"
        in cli("train", "songs", *QUICK, "+model.odds.live=2", status=2).errors[0]
    )
    assert (
        "cover 256 bins"
        in cli("train", "songs", *QUICK, "model.bands=[[64,1]]", status=2).errors[0]
    )
    write("songs/2/surdo.wav", torch.ones(1, 9), 8000)
    assert "two files hold surdo" in cli("train", "songs", *QUICK, status=1).errors[0]


def test_the_preset_for_a_gpu_is_a_larger_stem_network(cli):
    small, large = (
        yaml.safe_load(cli("train", word, "--cfg", "job").out)["model"]
        for word in ("model=stems", "experiment=songs_gpu")
    )
    assert large["_target_"] == small["_target_"]
    assert large["width"] > small["width"]
