"""No result is lost to another run, or kept when its input has changed."""

import json
import os
from pathlib import Path

import pytest
import soundfile
import torch

import torchsep
from torchsep.audio import read, write
from torchsep.batch.sweep import job_folder
from torchsep.commands.classify import ClassifyJob
from torchsep.commands.separate import SeparateJob
from torchsep.networks.checkpoint import load, save


@pytest.fixture
def meanwhile(monkeypatch):
    """Does something once, after a job has looked at the folder and before it writes."""

    def arrange(job, method, action):
        real = getattr(job, method)

        def interrupted(*arguments):
            monkeypatch.setattr(job, method, real)
            found = real(*arguments)
            action()
            return found

        monkeypatch.setattr(job, method, interrupted)

    return arrange


def test_the_later_of_two_runs_with_other_settings_fails(cli, take, meanwhile):
    meanwhile(SeparateJob, "compute", lambda: torchsep.run("separate", take, "out", method="nmf"))
    assert "other settings" in cli("separate", take, "method=hpss", status=1).errors[0]
    assert {path.stem for path in Path("out/take").iterdir()} == {
        "manifest",
        "source_1",
        "source_2",
    }


def test_so_does_a_table_of_other_files(cli, take, track, meanwhile):
    first = track / "surdo.wav"
    meanwhile(ClassifyJob, "compute", lambda: torchsep.run("classify", first, checkpoint="notes"))
    assert "holds other results" in cli("classify", take, "checkpoint=notes", status=1).errors[0]
    assert "surdo.wav" in Path("out/labels.csv").read_text()


@pytest.mark.parametrize("keeps_times", [False, True])
def test_an_input_that_is_overwritten_during_the_run_gives_nothing(cli, meanwhile, keeps_times):
    def overwrite():
        before = Path("long.wav").stat()
        soundfile.write("long.wav", torch.randn(80000) / 10, 8000)
        if keeps_times:
            os.utime("long.wav", ns=(before.st_atime_ns, before.st_mtime_ns))

    soundfile.write("long.wav", torch.randn(80000) / 10, 8000)
    meanwhile(SeparateJob, "compute_long", overwrite)
    words = "separate", "long.wav", "method=hpss", "long.seconds=4"
    assert "long.wav changed while it was in use" in cli(*words, status=1).errors[0]
    assert not Path("out/long").exists()
    meanwhile(SeparateJob, "compute_long", lambda: Path("long.wav").chmod(0o600))
    cli(*words)


def test_sweep_folders_differ_in_more_than_case_and_earlier_ones_are_found(tmp_path):
    names = [job_folder(tmp_path, {"label": own}).name for own in ("a", "A", "Ab", "aB")]
    assert len({name.casefold() for name in names}) == 4
    assert names[0] == "label=a"
    (tmp_path / "label=Ab").mkdir()
    assert job_folder(tmp_path, {"label": "Ab"}).name == "label=Ab"
    assert job_folder(tmp_path, {"label": "aB"}).name == names[3]


@pytest.mark.parametrize("words", [["separate", "method=hpss"], ["onsets"], ["transcribe"]])
def test_names_of_250_bytes_stay_apart(cli, take, words):
    names = [f"{'é' * 124}{end}.wav" for end in ("ab", "ac")]
    for name in names:
        Path(name).symlink_to(take)
    assert "2 done" in cli(*words, *names).err
    assert "2 already done" in cli(*words, *names).err


def test_a_key_that_nothing_reads_is_refused(cli, take):
    assert "did you mean sources" in cli("separate", take, "+sourcs=3", status=2).errors[0]
    with pytest.raises(torchsep.SettingError, match="unknown setting mine"):
        torchsep.separate(torch.zeros(800), 8000, overrides=["+mine.power=1"])
    cli("separate", take, "method=hpss", "+mine=1", "method.power=${mine}", "++seed=1")


@pytest.mark.parametrize("method", ["auto", "nmf", "song"])
def test_a_huge_level_only_scales_the_stems(cli, duo, method):
    write("huge.wav", 1e18 * duo.sum(0), 16000)
    cli("separate", "huge.wav", f"method={method}")
    files = json.loads(Path("out/huge/manifest.json").read_text())["stems"].values()
    stems = torch.stack([read(Path("out/huge", file)).waveform for file in files]) / 1e18
    assert stems.allclose(torchsep.separate(duo.sum(0), 16000, method).audio, atol=2e-3)


def test_nor_does_it_change_what_is_heard(duo):
    usual, huge = (torchsep.onsets(gain * duo[0], 16000).seconds() for gain in (1, 1e18))
    assert len(usual)
    assert huge.allclose(usual, atol=0.002)
    assert torchsep.classify(1e18 * duo[0], 16000).label == torchsep.classify(duo[0], 16000).label


def test_weights_that_are_not_finite_are_neither_saved_nor_loaded(cli, take):
    network, content = load("kit"), torch.load(load("kit").path, weights_only=True)
    network.register[0, 0] = content["state"]["register"][0, 0] = torch.nan
    with pytest.raises(torchsep.InputError, match="register holds NaN"):
        save(network, "nan.ckpt")
    torch.save(content, "nan.ckpt")
    assert (
        "nan.ckpt: register holds NaN" in cli("separate", take, "checkpoint=nan.ckpt", status=1).err
    )


def test_stems_that_are_not_finite_are_never_given(cli, take):
    network = load("kit")
    for weight in network.unet.parameters():
        weight.fill_(1e30)
    save(network, "huge.ckpt")
    assert "NaN or infinite stems" in cli("separate", take, "checkpoint=huge.ckpt", status=1).err
    assert not Path("out/take").exists()
    with pytest.raises(torchsep.InputError, match="NaN or infinite stems"):
        torchsep.separate(read(take).waveform, 16000, checkpoint="huge.ckpt")
