import csv
from pathlib import Path

import pytest
import yaml


def summary():
    return list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))


def test_a_sweep_ranks_its_jobs_survives_a_failure_and_resumes(cli, track):
    words = ["separate", track.parent, "-m", "method=nmf,hpss", "sources=2,0", "seed=3"]
    run = cli(*words, status=1)
    assert "SI-SDR" in run.out
    rows = summary()
    assert [row["status"] for row in rows] == ["done"] * 3 + ["failed"]
    assert rows[0]["folder"] == "method=nmf,sources=2"
    assert float(rows[0]["score"]) > float(rows[1]["score"])
    assert Path("out/method=hpss,sources=0/duo/harmonic.wav").exists()
    assert Path("out/summary.png").read_bytes().startswith(b"\x89PNG")
    assert cli(*words, status=1).err.count("1 already done") == 3
    cli("separate", track.parent, "-m", "method=drums,hpss", "sources=2,3", "overwrite=true")
    assert len(summary()) == 7


@pytest.mark.parametrize(
    ("command", "setting"),
    [
        ("onsets", "median=0,10"),
        ("pitch", "voices=1,2"),
        ("classify", "checkpoint=notes,percussion"),
        ("mix", "gains=[0],[-6]"),
        ("evaluate", "taps=8,16"),
        ("demo", "seconds=1,2"),
    ],
)
def test_every_command_sweeps(cli, take, track, command, setting):
    paths = {"evaluate": [track, track], "demo": ["report=false"]}.get(command, [take])
    cli(command, *paths, "-m", setting)
    assert [row["status"] for row in summary()] == ["done", "done"]
    assert all(len(list(Path("out", row["folder"]).iterdir())) > 1 for row in summary())


def test_the_joblib_launcher(spawn, cli, track):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    words = ["-m", "method=nmf,hpss", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    process = spawn("separate", track, *words)
    assert process.wait(240) == 0, process.stderr.read()
    assert [row["method"] for row in summary()] == ["nmf", "hpss"]


def test_optuna_maximises_the_score(cli, track):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    optuna = [
        "hydra/sweeper=optuna",
        "hydra.sweeper.direction=maximize",
        "hydra.sweeper.n_trials=4",
    ]
    cli(
        "separate",
        track,
        "-m",
        "method=nmf",
        "method.power=interval(0.5,3)",
        "hydra.sweeper.sampler.seed=0",
        *optuna,
    )
    best = yaml.safe_load(Path("out/optimization_results.yaml").read_text())
    assert len(summary()) == 4
    assert best["best_value"] == pytest.approx(float(summary()[0]["score"]), abs=1e-3)
