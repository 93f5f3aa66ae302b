import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import read, write
from torchsep.metrics import si_sdr


def stems_of(folder):
    manifest = json.loads((Path(folder) / "manifest.json").read_text())
    return torch.stack([read(Path(folder) / file).waveform for file in manifest["stems"].values()])


def test_an_awkward_name_works_as_typed(cli, take):
    name = "Samba, ao vivo (percussão) take=2 & 3"
    take.rename(f"{name}.WAV")
    cli("separate", f"{name}.WAV", "-o", "saída, 1=[a]", "sources=3", "seed=5")
    folder = Path("saída, 1=[a]", name)
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["seed"]) == (1, 5)
    assert manifest["settings"]["sources"] == len(manifest["stems"]) == 3
    assert manifest["versions"]["torch"] in torch.__version__
    assert {path.name for path in folder.iterdir()} == {
        "manifest.json",
        *manifest["stems"].values(),
    }
    assert soundfile.info(folder / "source_1.wav").subtype == "FLOAT"
    assert {path.name for path in Path().iterdir()} == {f"{name}.WAV", "saída, 1=[a]"}


def test_stems_of_every_shared_format_sum_to_it(cli, shared):
    cli("separate", shared / "formats", "method=nmf", "method.model.iterations=5")
    for path in (shared / "formats").iterdir():
        audio = read(path)
        total, peak = stems_of(Path("out", path.stem)).sum(0), audio.waveform.abs().max()
        assert_close(total, audio.waveform, rtol=0, atol=1e-4 * peak)
        assert read(Path("out", path.stem, "source_1.wav")).sample_rate == audio.sample_rate


def test_loud_stems_share_one_gain_instead_of_clipping(cli, duo):
    write("loud.wav", 3 * duo.sum(0), 16000)
    cli("separate", "loud.wav", "-o", "float", "method=hpss")
    run = cli("separate", "loud.wav", "method=hpss", "format=flac", "bits=16")
    assert "warning: loud.wav: all stems lowered by" in run.err
    assert soundfile.info("out/loud/harmonic.flac").subtype == "PCM_16"
    exact = stems_of("float/loud")
    assert_close(stems_of("out/loud"), exact / exact.abs().max(), rtol=0, atol=1e-4)


def test_a_bad_file_gets_one_line_and_the_rest_go_on(cli, take):
    Path("bad.wav").write_bytes(take.read_bytes()[:5000])
    run = cli("separate", "bad.wav", take, "method=hpss", status=1)
    assert run.errors == ["error: bad.wav: the file is truncated; copy or export it again"]
    assert Path("out/take/manifest.json").exists()
    assert not Path("out/bad").exists()


def test_a_track_is_scored_and_its_references_do_not_steer_the_result(cli, track):
    run = cli("separate", track.parent, "method=nmf")
    scores = json.loads(Path("out/duo/manifest.json").read_text())["scores"]
    assert min(row["si_sdr"] for row in scores) > 10
    assert "Mean SI-SDR" in run.out
    shutil.copy(track / "mixture.wav", "alone.wav")
    cli("separate", "alone.wav", "method=nmf")
    assert stems_of("out/alone").equal(stems_of("out/duo"))


def test_an_input_is_never_replaced(cli, track):
    (track / "surdo.wav").rename(track / "harmonic.wav")
    before = (track / "harmonic.wav").read_bytes()
    run = cli("separate", track, "-o", track.parent, "method=hpss", "overwrite=true", status=1)
    assert "harmonic.wav is an input" in run.err
    assert (track / "harmonic.wav").read_bytes() == before
    assert len(list(track.iterdir())) == 3


def test_other_results_are_replaced_only_on_request(cli, take):
    cli("separate", take, "method=nmf", "sources=3")
    assert "overwrite=true" in cli("separate", take, "method=hpss", status=1).err
    Path("out/take/notes.txt").write_text("mine")
    cli("separate", take, "method=hpss", "overwrite=true")
    left = {path.name for path in Path("out/take").iterdir()}
    assert left == {"harmonic.wav", "percussive.wav", "manifest.json", "notes.txt"}


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("sorces=3", "unknown setting sorces; did you mean sources?"),
        ("method.bta=1", "unknown setting method.bta"),
        ("method=nfm", "method must be one of"),
        ("sources=two", "sources must be"),
        ("sources=2,3", "multirun"),
        ("format=docx", "format must be one of"),
        ("bits=12", "format=wav takes bits="),
        ("device=gpu", "device must be one of"),
        ("device=cuda:99", "use device=cpu"),
        ("gone.wav", "gone.wav: no such file"),
        ("--fast", "unknown option --fast"),
    ],
)
def test_wrong_usage_is_one_line_and_writes_nothing(cli, take, word, message):
    run = cli("separate", take, word, status=2)
    assert len(run.err.splitlines()) == 1
    assert message in run.err
    assert not Path("out").exists()


def test_hydra_flags_work(cli, take):
    Path("mine/method").mkdir(parents=True)
    Path("mine/method/short.yaml").write_text("_target_: torchsep.separation.Median\nseconds: 0.1")
    run = cli("separate", "--config-dir", "mine", take, "method=short", "--cfg", "job")
    assert "seconds: 0.1" in run.out
    assert not Path("out").exists()


def test_demo_separates_its_samba(cli):
    assert "tamborim" in cli("demo", "seconds=4").out
    scores = json.loads(Path("out/samba/manifest.json").read_text())["scores"]
    assert min(row["si_sdr"] for row in scores) > 5


@pytest.mark.parametrize("words", [["--help"], ["separate", "--help"]])
def test_help_imports_no_torch(words):
    script = f"import sys, torchsep.cli as c; c.main({words}); assert 'torch' not in sys.modules"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "usage: torchsep" in run.stdout


@pytest.mark.parametrize("long", [4, 60])
@pytest.mark.parametrize("method", ["nmf", "auto"])
def test_a_dc_offset_costs_nothing_and_stays_in_the_sum(cli, duo, method, long):
    mixture = duo.sum(0).tile(4 if long == 4 else 1)
    write("plain.wav", mixture, 16000)
    write("offset.wav", mixture + 0.05, 16000)
    cli(
        "separate",
        "plain.wav",
        "offset.wav",
        f"method={method}",
        f"long.seconds={long}",
        "long.piece=4",
    )
    plain, offset = (
        torch.stack([read(f"out/{name}/source_{n}.wav").waveform for n in (1, 2)])
        for name in ("plain", "offset")
    )
    assert_close(offset.sum(0), mixture + 0.05)
    sources = duo.tile(mixture.shape[1] // duo.shape[-1])
    found, usual, true = (x - x.mean(-1, True) for x in (offset, plain, sources))
    # The surdo's own slight mean goes with the offset, which shows only past 30 dB.
    assert (si_sdr(found, true) > si_sdr(usual, true).clamp_max(30) - 0.3).all()
    if long == 60:
        assert_close(torchsep.separate(mixture + 0.05, 16000, method).audio, offset)
