"""The kind of the default classifier learns from a user's collections."""

import json
from pathlib import Path

import pytest
import torch

from torchsep.networks import load

QUICK = [
    "model=ensemble",
    "model.members=3",
    "model.width=16",
    "model.windows=96",
    "model.batch_size=16",
]


@pytest.fixture
def index(cli, solos):
    rows = (f"{path},{path.parent.name},{path.stem}\n" for path in sorted(solos.glob("s*/*.flac")))
    Path("index.csv").write_text("file,label,collection\n" + "".join(rows))
    return "index.csv"


@pytest.mark.parametrize("maps", [0, 4])
def test_each_member_is_scored_on_collections_that_it_left_out(cli, solos, index, maps):
    cli("train", index, *QUICK, "learning_rate=0.02", f"model.map_width={maps}")
    assert len(load("run").maps) == (3 if maps else 0)
    left_out = load("run").settings["left_out"]
    assert left_out == [[f"shaker/{n}", f"surdo/{n}"] for n in range(3)]
    assert json.loads(Path("run/metrics.json").read_text())["accuracy"] > 0.8
    cli("classify", solos / "surdo" / "0.flac", "checkpoint=run")
    assert ",surdo," in Path("out/labels.csv").read_text()


def test_a_collection_is_left_out_whole_and_scored_only_where_a_class_has_another(cli, solos):
    shakers, surdos = (sorted((solos / name).glob("*.flac")) for name in ("shaker", "surdo"))
    tables = {
        "index": [(shakers[0], "hall"), (surdos[0], "hall"), (surdos[1], "street")],
        "more": [(shakers[1], "font"), (surdos[2], "font")],
    }
    for name, rows in tables.items():
        lines = (f"{path},{path.parent.name},{collection}\n" for path, collection in rows)
        Path(f"{name}.csv").write_text("file,label,collection\n" + "".join(lines))
    words = ["model.members=2", "model.width=4", "model.windows=32", "model.epochs=1"]
    cli("train", "index.csv", "extra=more.csv", "model=ensemble", *words)
    assert load("run").settings["left_out"] == [["shaker/hall", "surdo/hall"], ["surdo/street"]]
    assert list(json.loads(Path("run/metrics.json").read_text())["recall"]) == ["surdo"]


def test_an_ensemble_goes_on_from_its_start_and_leaves_the_same_collections_out(cli, index):
    cli("train", index, *QUICK, "model.map_width=4", "model.epochs=1", "model.map_epochs=1")
    on = "train", index, *QUICK, "model.start=run", "model.members=2", "model.map_epochs=1"
    cli(*on, "learning_rate=0", "model.map_rate=0", "seed=1", "-o", "idle")
    cli(*on, "learning_rate=0.02", "seed=1", "-o", "on")
    start, idle, tuned = map(load, ("run", "idle", "on"))
    assert tuned.settings == start.settings
    assert torch.equal(tuned.mean, start.mean)
    for name, weight in start.named_parameters():
        torch.testing.assert_close(idle.get_parameter(name), weight)
        assert not torch.equal(tuned.get_parameter(name), weight)
    assert json.loads(Path("on/metrics.json").read_text())["accuracy"] > 0.8


def test_a_start_with_other_classes_is_refused(cli, index):
    (error,) = cli("train", index, *QUICK, "model.start=instruments", status=1).errors
    assert "accordion" in error
    assert "model=finetune" in error
