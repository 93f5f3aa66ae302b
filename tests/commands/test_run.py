"""The library gives what the commands give."""

import json
import re
import subprocess
import sys
from pathlib import Path

import hydra
import numpy as np
import pytest
from hydra.core.utils import JobRuntime

import torchsep
from torchsep import SettingError, config
from torchsep.audio import read


def test_run_writes_what_the_command_does_and_returns_its_failures(cli, take, capsys):
    Path("bad.wav").write_text("no")
    outcome = torchsep.run(
        "separate", [take, "bad.wav"], "lib", method="nmf", **{"method.power": 1}
    )
    assert capsys.readouterr() == ("", "")
    assert list(outcome.done) == [take]
    assert "not audio" in outcome.failed[Path("bad.wav")]
    cli("separate", take, "method=nmf", "method.power=1")
    assert read("lib/take/source_1.wav").waveform.equal(read("out/take/source_1.wav").waveform)
    assert json.loads(Path("out/take/manifest.json").read_text()) == outcome.done[take]
    assert "already done" in cli("separate", take, "method=nmf", "method.power=1", "-o", "lib").err
    with pytest.raises(SettingError, match="did you mean sources"):
        torchsep.run("separate", take, "lib", source=2)


def test_the_functions_give_what_their_commands_write(cli, take):
    x = read(take).waveform
    for command in ("onsets", "pitch", "classify"):
        cli(command, take)
    assert torchsep.onsets(x, 16000).seconds().tolist() == pytest.approx(
        np.loadtxt("out/take.onsets.txt")
    )
    hertz = np.loadtxt("out/take.f0.csv", delimiter=",")[:, 1]
    assert torchsep.pitch(x, 16000).hertz[0].tolist() == pytest.approx(hertz, abs=1e-2)
    labels = torchsep.classify(x, 16000)
    assert f",{labels.label},{labels.confidence:.6g}"[:-2] in Path("out/labels.csv").read_text()
    assert torchsep.classify(x.expand(2, 1, -1), 16000).label == [labels.label] * 2
    with pytest.raises(SettingError, match=r"torchsep\.run"):
        torchsep.pitch(x, 16000, plot=True)


def test_run_inside_a_hydra_app_leaves_it_as_it_was(tmp_path, take):
    (tmp_path / "mine.yaml").write_text("groups: [[1], [2]]\n")
    with hydra.initialize_config_dir(str(tmp_path), "mine", "1.2"):
        own = hydra.compose("mine")
        assert torchsep.run(
            "separate",
            take,
            tmp_path / "out",
            method="nmfd",
            groups=own.groups,
            overrides=["seed=77"],
        ).done
        assert hydra.compose("mine") == own
        assert JobRuntime().get("name") == "mine"


def test_workers_do_not_run_an_unguarded_script_again(tmp_path):
    script = (
        "import multiprocessing, os, torchsep.process\n"
        "print('ran', flush=True)\n"
        "child = multiprocessing.get_context('spawn').Process(target=os.getpid)\n"
        "with torchsep.process.without_main(): child.start()\n"
        "child.join(); print(child.exitcode, os.path.basename(__file__))"
    )
    (tmp_path / "mine.py").write_text(script)
    run = subprocess.run([sys.executable, tmp_path / "mine.py"], capture_output=True, text=True)
    assert run.stdout.split() == ["ran", "0", "mine.py"]


@pytest.mark.parametrize("name", ["a${b}", "x, é=1", "${oc.env:HOME}"])
def test_a_path_valued_key_takes_any_path(cli, take, dictionary, name):
    Path(name).mkdir()
    (model := Path(name, "model.ckpt")).write_bytes(dictionary.read_bytes())
    (labels := Path(name, "take.txt")).write_text("0.5\n")
    cli("separate", take, "method=supervised", f"checkpoint={model}", "-o", name)
    cli("onsets", take, f"reference={labels}", "-m", "median=0", "-o", name)
    assert torchsep.separate(read(take).waveform, 16000, checkpoint=model).names
    assert config.resolved(config.compose("train", {"extra": [Path(name)]}))["extra"] == [name]


def test_a_console_without_a_names_script_does_not_crash(spawn, take, monkeypatch):
    take = take.rename(take.with_name("録音.wav"))
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    process = spawn("classify", take.name, stdout=subprocess.PIPE)
    assert re.search(r"\\u9332\\u97f3", process.communicate(timeout=240)[0])
    assert process.returncode == 0
