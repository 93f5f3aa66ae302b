"""Other people's networks, with seeded weights. Nothing is downloaded."""

import argparse
import json
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import torch
from safetensors.torch import save_file
from torch.testing import assert_close

import torchsep
from torchsep import SettingError
from torchsep.audio import read, write
from torchsep.metrics import si_sdr
from torchsep.separation import HTDemucs, Pretrained
from torchsep.separation.parts import Mixture

THEIRS = """
import torch

class Net(torch.nn.Module):
    def __init__(self, stems=3):
        super().__init__()
        self.mix = torch.nn.Conv1d(2, 2 * stems, 5, padding=2)

    def forward(self, x):
        return self.mix(x).unflatten(1, (-1, 2))
"""
WORDS = [
    "method=pretrained",
    "+method.network._target_=theirs.Net",
    "method.stems=[lead,choir,band]",
    "method.sample_rate=8000",
    "method.seconds=1",
]


class Shares(torch.nn.Module):
    def __init__(self, channels, *shares):
        super().__init__()
        self.channels, self.shares = channels, torch.tensor(shares)[:, None, None]

    def forward(self, x):
        assert x.shape[1] == self.channels
        return x[:, None] * self.shares


@pytest.fixture
def theirs(tmp_path, monkeypatch):
    (tmp_path / "theirs.py").write_text(THEIRS)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("theirs").Net
    del sys.modules["theirs"]


@pytest.mark.parametrize(("has", "takes"), [(1, 2), (2, 1), (3, 2), (6, 2), (2, 4)])
def test_any_channels_and_what_lies_above_the_networks_bandwidth(has, takes):
    x = torch.randn(2, has, 20001)
    stems = Pretrained(Shares(takes, 0.5, 0.5), ["a", "b"], 8000, takes, 0.3)(x, 22050)
    assert_close(stems.audio, x[:, None].expand(-1, 2, -1, -1) / 2, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("stems", "names"), [(["a"], ("a", "rest")), (["a", "b"], ("a", "b"))])
def test_one_stem_gets_the_remainder_as_a_second(stems, names):
    found = Pretrained(Shares(2, 0.25), stems, 8000, seconds=0.3)(x := torch.randn(2, 9000), 8000)
    assert found.names == names
    assert_close(found.audio, torch.stack([x / 4, 3 * x / 4]))


def test_padding_and_the_size_of_a_batch_change_nothing(theirs):
    network, x = theirs(), torch.randn(2, 2, 9000)
    x[1, :, 5003:] = 0
    one, many = (
        Pretrained(network, [*"abc"], 8000, seconds=0.2, normalise=True, batch_size=size)
        for size in (1, 7)
    )
    together = many.split(Mixture(x, 11025, lengths=(9000, 5003))).render()[1, ..., :5003]
    alone = one.split(Mixture(x[1:, :, :5003], 11025)).render()[0]
    assert_close(together, alone, rtol=0, atol=1e-4)


def test_every_form_of_weights_gives_the_same_stems_and_others_redo_the_work(cli, take, theirs):
    state = theirs().state_dict()
    save_file(state, "a.safetensors")
    torch.save(state, "b.pt")
    torch.save({"state_dict": {f"model.{k}": x for k, x in state.items()}, "epoch": 3}, "c.ckpt")
    for name in ("a.safetensors", "b.pt", "c.ckpt"):
        cli("separate", take, *WORDS, f"checkpoint={name}", "-o", name[0])
        assert_close(read(f"{name[0]}/take/lead.wav").waveform, read("a/take/lead.wav").waveform)
    total = sum(read(f"a/take/{name}.wav").waveform for name in ("lead", "choir", "band"))
    assert_close(total, read(take).waveform, rtol=0, atol=1e-5)
    assert "already done" in cli("separate", take, *WORDS, "checkpoint=b.pt", "-o", "b").err
    torch.save(theirs().state_dict(), "b.pt")
    (error,) = cli("separate", take, *WORDS, "checkpoint=b.pt", "-o", "b", status=1).errors
    assert "overwrite=true" in error


def test_what_does_not_fit_gets_one_line(cli, take, theirs):
    torch.save(argparse.Namespace(), "pickle.pt")
    torch.save(theirs(2).state_dict(), "small.pt")
    for word, status, message in [
        ("checkpoint=pickle.pt", 1, "is a pickle, which could run any code"),
        ("checkpoint=small.pt", 1, "expected mix.weight of shape (6, 2, 5), but it has (4, 2, 5)"),
        (f"checkpoint={take}", 1, "no weights, or damaged"),
        ("checkpoint=absent.pt", 1, "absent.pt: No such file"),
        ("+method.network.stems=4", 2, "= (1, 3, 2, 8000) was expected"),
    ]:
        (error,) = cli("separate", take, *WORDS, word, status=status).errors
        assert message in error
    assert "_target_=" in cli("separate", take, "method=pretrained", status=2).errors[0]


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """A folder as the model hub has it, of two small networks of the real architecture."""
    network = pytest.importorskip("demucs.htdemucs").HTDemucs
    folder, sizes = tmp_path_factory.mktemp("bag"), {"channels": 8, "t_layers": 1, "nfft": 1024}
    settings = {"sources": ["drums", "bass", "other", "vocals"], "samplerate": 16000, **sizes}
    segment = {"_type": "fraction", "numerator": 4, "denominator": 5}
    torch.manual_seed(0)
    for name in "ab":
        metadata = {"klass": "demucs.htdemucs.HTDemucs", "args": "[]"}
        metadata["kwargs"] = json.dumps(settings | {"segment": segment})
        state = network(**settings, segment=Fraction(4, 5)).state_dict()
        save_file(state, folder / f"{name}.safetensors", metadata)
    (folder / "htdemucs_ft.yaml").write_text("models: [a, b]\nweights: [[1,0,1,3], [0,1,1,1]]")
    return folder


def test_the_stems_equal_those_of_demucs_own_apply_model(bag):
    from demucs.apply import BagOfModels, apply_model
    from demucs.hf import load_safetensors_model

    members = [load_safetensors_model(bag / f"{name}.safetensors") for name in "ab"]
    x = torch.randn(1, 2, 23456)
    theirs = apply_model(BagOfModels(members, [[1, 0, 1, 3], [0, 1, 1, 1]]), x, shifts=0)
    ours = HTDemucs("htdemucs_ft", bag, normalise=False, consistent=False)
    assert si_sdr(ours.split(Mixture(x, 16000)).render(), theirs).min() > 90


@pytest.mark.parametrize("seconds", [4.3, 9.61])
def test_a_long_recording_gets_the_same_segments_as_in_apply_model(cli, bag, seconds, monkeypatch):
    from demucs.apply import BagOfModels, apply_model
    from demucs.hf import load_safetensors_model

    members = [load_safetensors_model(bag / f"{name}.safetensors") for name in "ab"]
    calls, forward = [], type(members[0]).forward
    monkeypatch.setattr(
        type(members[0]), "forward", lambda net, x: calls.append(len(x)) or forward(net, x)
    )
    x = 0.1 * torch.randn(2, round(seconds * 16000))
    write("long.wav", x := x - x.mean(1, keepdim=True), 16000)
    theirs = apply_model(BagOfModels(members, [[1, 0, 1, 3], [0, 1, 1, 1]]), x[None], shifts=0)
    needed = sum(calls)
    calls.clear()
    keys = "method.model=htdemucs_ft", "+method.normalise=false", "method.consistent=false"
    long = "long.seconds=4", "long.piece=4"
    cli("separate", "long.wav", "method=htdemucs", f"checkpoint={bag}", *keys, *long)
    ours = torch.stack([read(f"out/long/{n}.wav").waveform for n in members[0].sources])
    assert si_sdr(ours, theirs[0]).min() > 90
    assert sum(calls) == needed


def test_htdemucs_takes_a_folder_or_the_hub_and_says_what_is_missing(cli, take, bag, monkeypatch):
    import huggingface_hub as hub

    words = "separate", take, "method=htdemucs", "method.model=htdemucs_ft"
    cli(*words, f"checkpoint={bag}", "keep=[vocals]")
    manifest = json.loads(Path("out/take/manifest.json").read_text())
    assert [*manifest["stems"]] == ["vocals", "rest"]
    assert sum(own["path"].endswith("safetensors") for own in manifest["inputs"]) == 2
    assert (
        "absent/htdemucs_ft.yaml: no such" in cli(*words, "checkpoint=absent", status=1).errors[0]
    )

    monkeypatch.setattr(hub, "try_to_load_from_cache", lambda *_: None)
    monkeypatch.setattr(hub, "hf_hub_download", lambda repository, name: bag / name)
    assert HTDemucs("htdemucs_ft").names == ("drums", "bass", "other", "vocals")
    monkeypatch.setattr(hub, "hf_hub_download", lambda *_: 1 / 0)
    assert "checkpoint=FOLDER" in cli(*words, status=1).errors[0]
    monkeypatch.setattr("torchsep.separation.neural.htdemucs.find_spec", lambda name: None)
    assert "'.[demucs]'" in cli(*words, status=2).errors[0]


@pytest.mark.parametrize("long", [4, 60])
def test_keep_writes_those_stems_and_their_complement(cli, track, long):
    words = "separate", track, "method=nmf", "sources=3", f"long.seconds={long}"
    cli(*words, "-o", "all")
    cli(*words, "keep=[source_2]")
    assert sorted(path.stem for path in Path("out/duo").glob("*.wav")) == ["rest", "source_2"]
    rest = sum(read(f"all/duo/source_{n}.wav").waveform for n in (1, 3))
    assert_close(read("out/duo/rest.wav").waveform, rest)


@pytest.mark.parametrize(
    ("method", "names"),
    [("auto", "source_1, source_2"), ("song", "vocals, drums, bass, other"), ("hpss", "harmonic")],
)
def test_a_name_that_the_method_does_not_give_is_refused_before_any_work(cli, take, method, names):
    (error,) = cli("separate", take, f"method={method}", "keep=[kazoo]", status=2).errors
    assert names in error
    assert not Path("out/take").exists()
    with pytest.raises(SettingError, match=names):
        torchsep.separate(torch.zeros(9), 8000, method, keep=["kazoo"])
