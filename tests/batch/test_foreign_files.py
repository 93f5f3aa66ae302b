"""Checkpoints, scores and output folders that other people made."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchsep
from torchsep import TorchsepWarning, config
from torchsep.batch.cluster import cpu_workers
from torchsep.filenames import file_names, folded
from torchsep.labels.notes import Notes
from torchsep.labels.parts import Part
from torchsep.networks import load
from torchsep.report import plot_notes
from torchsep.report.pages import png

SHIPPED = config.bundled("checkpoints")


@given(st.lists(st.text() | st.sampled_from(["a", "A", "a_2", "a.", "..", "../a", "é", "e\u0301"])))
def test_any_names_become_distinct_files_of_one_folder(texts):
    names = file_names(texts)
    assert len({*map(folded, names)}) == len(texts)
    assert all(
        Path(name).name == name and name.strip(".") and len(name.encode()) < 230 for name in names
    )


@pytest.mark.parametrize(
    ("model", "field", "key"),
    [("percussion", "classes", "label"), ("percussion_dictionary", "instruments", "checkpoint")],
)
def test_a_checkpoints_names_stay_in_the_output_folder(cli, take, model, field, key):
    content = torch.load(SHIPPED / f"{model}.ckpt", weights_only=True)
    content["settings"][field] = [f"../../{'aA'[n % 2]}{n // 2}" for n in range(10)]
    torch.save(content, "theirs.ckpt")
    before = set(Path().iterdir())
    cli("separate", take, f"{key}=theirs.ckpt", "sources=10", *["method=nmf"] * (key == "label"))
    assert set(Path().iterdir()) - before == {Path("out")}
    assert len({path.name.lower() for path in Path("out/take").glob("*.wav")}) == 10


@pytest.fixture
def theirs(cli, take):
    """A result that looks interrupted, and a folder beside the output that must not change."""
    Path("mine").mkdir()
    Path("mine/harmonic.wav").write_text("precious")
    cli("separate", take, "method=hpss")
    staging = Path("out/take/.manifest.json.partial")
    (staging / "files").mkdir(parents=True)
    shutil.copy("out/take/manifest.json", staging)
    (staging / "stale").write_text("[]")
    yield staging
    assert [(p.name, p.read_text()) for p in Path("mine").iterdir()] == [
        ("harmonic.wav", "precious")
    ]


def test_a_stale_list_deletes_nothing_outside(cli, take, theirs):
    Path("out/take/link").symlink_to(Path("mine").absolute())
    names = [
        str(Path("mine/harmonic.wav").absolute()),
        "../../mine/harmonic.wav",
        "link/harmonic.wav",
    ]
    (theirs / "stale").write_text(json.dumps([*names, 7, ""]))
    cli("separate", take, "method=hpss")


@pytest.mark.parametrize(
    ("link", "status"),
    [
        (".manifest.json.partial/files", 0),
        (".manifest.json.partial", 0),
        ("components", 1),
        ("", 1),
    ],
)
def test_nothing_is_moved_or_written_through_a_link(cli, take, theirs, link, status):
    shutil.rmtree(place := Path("out/take", link), ignore_errors=True)
    place.symlink_to(Path("mine").absolute())
    cli("separate", take, "method=hpss", "save_components=true", "overwrite=true", status=status)


def test_a_players_name_stays_text_in_a_plot():
    notes = Notes.of_parts([Part(name, 0, [(0.1, 0.4, 60, 80)]) for name in ("$x^$", "_low")])
    figure = plot_notes(torch.randn(1, 8000), 8000, notes)
    assert png(figure)
    assert len(figure.legends[0].texts) == 2


def test_a_bare_name_is_the_shipped_model_and_a_path_the_users_own(cli, take):
    Path("transcriber").write_text("notes to self")
    Path("instruments").mkdir()
    shutil.copy(SHIPPED / "percussion.ckpt", "instruments/model.ckpt")
    assert cli("separate", take).err.count("./transcriber") == 1
    with pytest.warns(TorchsepWarning, match="write ./instruments"):
        assert load("instruments").path.parent == SHIPPED
    x = torchsep.audio.read(take).waveform
    for own in ("./instruments", Path("instruments")):
        assert len(torchsep.classify(x, 16000, checkpoint=own).classes) == 10
    cli("classify", take, "checkpoint=./instruments", "-o", "own")
    assert "instruments/model.ckpt" in Path("own/.take.classify.json").read_text()


def test_a_local_cluster_has_no_more_workers_than_the_memory_bears():
    assert cpu_workers(64, 32e9, 0.25e9) == 11
    assert cpu_workers(64, 32e9, 8e9) == 3
    assert cpu_workers(4, 32e9, 0.25e9) == 4
    assert cpu_workers(4, 1e9, 0.25e9) == 1


def test_a_rerun_clears_the_staging_folder_that_a_kill_left_empty(cli, take):
    cli("separate", take, "method=hpss")
    (staging := Path("out/take/.manifest.json.partial")).mkdir()
    cli("separate", take, "method=hpss")
    assert not staging.exists()
