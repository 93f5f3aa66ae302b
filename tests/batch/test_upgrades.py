"""Folders that releases 0.1 (b2b3787), 0.2 (f5cd9e3) and 0.3.4 (3397c97) wrote are kept.

Their inputs are synthetic: 0.3 s of `torchsep.audio.samba` at 4 kHz, with seeds 0 and 1.
"""

import json
import shutil
from pathlib import Path

import pytest

from torchsep import config
from torchsep.networks.checkpoint import load, save

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(autouse=True, params=["0.1", "0.2", "0.3.4"])
def release(tmp_path, request):
    shutil.copytree(STORED / f"folders-{request.param}", tmp_path, dirs_exist_ok=True)
    return request.param


def state():
    """Every file but the summaries, which each run writes."""
    files = (
        path for path in Path().rglob("*") if path.name not in (".labels.csv.json", "results.csv")
    )
    return {path: path.read_bytes() for path in files if path.is_file()}


@pytest.fixture
def later_release(tmp_path_factory, monkeypatch):
    """An install elsewhere, with another default for `auto` and a grouping network trained anew."""
    root = tmp_path_factory.mktemp("install")
    for name in ("conf", "checkpoints"):
        shutil.copytree(config.bundled(name), root / name)
    auto = root / "conf/method/percussion.yaml"
    auto.write_text(auto.read_text().replace("restarts: 3", "restarts: 2"))
    network = load("grouping")
    next(network.parameters()).add_(0.01)
    (root / "checkpoints/grouping.ckpt").unlink()
    save(network, root / "checkpoints/grouping.ckpt")
    monkeypatch.setattr(config, "bundled", lambda name: root / name)
    monkeypatch.setattr(config, "_recent", {})
    config._compose.cache_clear()
    yield
    config._compose.cache_clear()


@pytest.mark.parametrize(
    "words", [[], ["sources=2", "seed=0"], ["method=auto", "grouping=learned"]]
)
def test_a_changed_default_and_a_changed_model_keep_the_stems(cli, later_release, words):
    before = state()
    lines = cli("separate", "in", "-o", "auto", *words).err.splitlines()
    assert sum("kept 2 result(s)" in line and "overwrite=true" in line for line in lines) == 1
    assert state() == before


@pytest.mark.parametrize(
    "words",
    [
        "onsets in -o found",
        "pitch in -o found",
        "separate in -o nmf method=nmf method.power=1",
    ],
)
def test_the_same_command_finds_its_work_done(cli, words):
    done_already(cli, words)


def test_so_do_the_commands_that_depend_on_the_release(cli, release):
    for words in {
        "0.1": ["onsets in -o found detector.offset=0.2 detector=log_flux"],
        "0.2": [
            "separate in -o vocals method=vocals",
            "transcribe in -o found",
            "classify in -o found",
        ],
    }[min(release, "0.2")]:
        done_already(cli, words)


def done_already(cli, words):
    before = state()
    assert "2 already done" in cli(*words.split()).err
    assert state() == before


@pytest.mark.parametrize(
    "words",
    [
        "separate in -o auto sources=3",
        "separate in -o auto method=ntf",
        "separate in -o auto grouping=timbre",
        "separate in -o auto experiment=stereo_ntf",
        "separate in -o nmf method=nmfd method.power=1",
        "separate in -o nmf",
        "separate in -o nmf method=nmf",
        "onsets in -o found detector={other}",
        "pitch in -o found tracker=melody",
    ],
)
def test_another_choice_is_refused(cli, words, release):
    words = words.format(other={"0.1": "learned", "0.2": "log_flux"}[min(release, "0.2")])
    errors = cli(*words.split(), status=1).errors
    assert len(errors) == 2
    assert "other settings" in errors[0]


def test_the_result_of_another_method_is_not_the_defaults(cli, release):
    folder = {"0.1": "nmf", "0.2": "vocals", "0.3.4": "drums"}[release]
    assert len(cli("separate", "in", "-o", folder, status=1).errors) == 2


def test_other_audio_is_refused_and_overwrite_makes_it_anew(cli, later_release):
    shutil.copy("in/a.flac", "in/b.flac")
    assert len(cli("separate", "in", "-o", "auto", status=1).errors) == 1
    assert "2 done" in cli("separate", "in", "-o", "auto", "overwrite=true").err
    record = json.loads(Path("auto/a/manifest.json").read_text())
    own, *models = (entry["path"] for entry in record["inputs"])
    assert own == "in/a.flac"
    used = ["grouping", "kit", "mask_refiner", "players", "routes", "song", "transcriber"]
    assert sorted(models) == used
    assert (
        "other settings" in cli("separate", "in", "-o", "auto", "method.restarts=1", status=1).err
    )
