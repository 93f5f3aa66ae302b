import pickle
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep import InputError, SettingError
from torchsep.audio import read, samba, write
from torchsep.metrics import si_sdr
from torchsep.networks import load


def separate(checkpoint, playing, rate=22050, **settings):
    sources = samba(playing, seconds=3, sample_rate=rate, seed=9)
    return torchsep.separate(
        sources.sum(0), rate, "supervised", checkpoint=str(checkpoint), **settings
    ), sources


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
@pytest.mark.parametrize("adapt", [0, 10])
def test_named_instruments_come_apart_at_any_rate(dictionary, rate, adapt):
    names = ["tamborim", "surdo", "agogo"]
    stems, sources = separate(
        dictionary, names, rate, instruments=names, overrides=[f"method.adapt={adapt}"]
    )
    assert stems.names == tuple(names)
    assert si_sdr(stems.audio, sources).min() > 10


def test_free_components_take_the_rest(dictionary):
    stems, sources = separate(
        dictionary, ["surdo", "agogo"], instruments=["surdo"], overrides=["method.free=4"]
    )
    assert stems.names == ("surdo", "rest")
    assert si_sdr(stems.audio, sources).min() > 10


def test_without_names_the_instruments_that_play_are_found(dictionary):
    stems, sources = separate(dictionary, ["agogo", "tamborim"], sources=2)
    assert si_sdr(stems.audio[:, None], sources).amax(0).min() > 10


def test_an_unknown_instrument_lists_the_known_ones(dictionary):
    with pytest.raises(SettingError, match=r"'tuba'.* knows agogo, shaker, surdo, tamborim"):
        separate(dictionary, ["surdo"], instruments=["tuba"])


def test_the_command_writes_stems_by_name_and_components(cli, dictionary, take, duo):
    Path("modelo, versão 1.ckpt").write_bytes(dictionary.read_bytes())
    words = [
        "checkpoint=modelo, versão 1.ckpt",
        "instruments=[surdo,shaker]",
        "save_components=true",
    ]
    cli("separate", take, "method=supervised", *words)
    assert si_sdr(read("out/take/shaker.wav").waveform, duo[1]) > 15
    assert Path("out/take/components/surdo-1.wav").exists()


def test_training_names_every_bad_file_first(cli):
    Path("solos/a").mkdir(parents=True)
    Path("solos/a/text.wav").write_text("text")
    write("solos/a/quiet.wav", torch.zeros(1, 100), 8000)
    run = cli("train", "solos", "model=dictionary", status=1)
    assert "text.wav: not audio" in run.err
    assert "quiet.wav: it is silent" in run.err


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("sprung"),)


def test_foreign_and_damaged_checkpoints_are_refused_and_run_no_code(
    dictionary, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    good = dictionary.read_bytes()
    Path("cut").write_bytes(good[:-200])
    Path("flipped").write_bytes(good[:9000] + b"oops" + good[9004:])
    Path("pickled").write_bytes(pickle.dumps(Trap()))
    torch.save({"format": Trap()}, "trapped")
    torch.save({"state_dict": {}}, "foreign")
    for name in ("cut", "flipped", "pickled", "trapped", "foreign"):
        with pytest.raises(InputError, match=f"{name}: not a torchsep checkpoint"):
            load(name)
    assert not Path("sprung").exists()
    torch.save({**torch.load(dictionary, weights_only=True), "format_version": 99}, "future")
    with pytest.raises(InputError, match="newer torchsep"):
        load("future")
