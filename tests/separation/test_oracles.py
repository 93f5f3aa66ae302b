import json
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep import config
from torchsep.audio import samba
from torchsep.metrics import si_sdr

ORACLES = [
    ["method=mixture"],
    ["method=ideal_mask"],
    ["method=subband_nmfd", "grouping=oracle"],
    ["method=recursive", "method.window=oracle"],
]


@pytest.mark.parametrize("words", ORACLES)
def test_oracles_need_a_track_and_say_so(cli, take, track, words):
    (error,) = cli("separate", take, track, *words, status=1).errors
    assert "take.wav" in error
    assert "needs references" in error
    for row in json.loads(Path("out/duo/manifest.json").read_text())["scores"]:
        assert abs(row["si_sdr"]) < 0.1 if words == ["method=mixture"] else row["si_sdr"] > 15


def test_oracle_grouping_lies_between_the_mixture_and_the_ideal_mask():
    sources = samba(["agogo", "surdo", "tamborim"], seconds=4, sample_rate=16000)

    def score(method, *overrides):
        stems = torchsep.separate(
            sources.sum(0), 16000, method, references=sources, overrides=overrides
        )
        return si_sdr(stems.audio, sources).mean()

    grouped = score("nmf", "grouping=oracle", "method.model.rank=12")
    assert score("mixture") + 10 < grouped < score("ideal_mask")


@pytest.mark.parametrize("chosen", ["null", "[source_2]"])
def test_recursion_learns_where_a_source_plays_alone(chosen):
    sources = samba(["surdo", "shaker"], seconds=6, sample_rate=16000)
    sources[0, :, :16000], sources[1, :, -16000:] = 0, 0
    overrides = [f"method.chosen={chosen}", "method.seconds=0.9"]
    stems = torchsep.separate(sources.sum(0), 16000, "recursive", overrides=overrides)
    assert stems.names == ("source_1", "source_2")
    assert si_sdr(stems.audio[:, None], sources).amax(0).min() > 10


EXPERIMENTS = {
    path.stem: any(own in path.read_text() for own in ("/model:", "\nmodel:"))
    for path in config.bundled("conf").glob("experiment/*")
}


def test_every_experiment_for_training_builds_its_recipe():
    for name in filter(EXPERIMENTS.get, EXPERIMENTS):
        assert config.instantiate(config.settled("train", {"experiment": name}, ())["model"]).epochs


@pytest.mark.parametrize("experiment", sorted(n for n, trains in EXPERIMENTS.items() if not trains))
def test_every_experiment_runs(cli, track, experiment):
    cli("separate", track, f"experiment={experiment}")
    manifest = json.loads(Path("out/duo/manifest.json").read_text())
    assert manifest["settings"]["framing"] != config.compose("separate", {}).framing
    assert torch.tensor([row["si_sdr"] for row in manifest["scores"]]).isfinite().all()
