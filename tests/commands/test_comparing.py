"""From several systems to a paper's table."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import wilcoxon

from torchsep.audio import read, samba, write

RATE, ODD = 8000, "b_1 & 50%|x"


@pytest.fixture
def systems(cli):
    for index in range(7):
        sources = samba(["surdo", "shaker"], seconds=3, sample_rate=RATE, seed=index)
        sources += 0.003 * torch.randn_like(sources)
        for folder, leak in {"true": 0, "a": 0.05, ODD: 0.2}.items():
            Path(folder, f"t{index}").mkdir(parents=True)
            found = sources + leak * (1 + index / 4) * sources.flip(0)
            for name, own in zip(["bass", "drums"], found, strict=True):
                write(f"{folder}/t{index}/{name}.wav", own, RATE)
        write(f"true/t{index}/mixture.wav", sources.sum(0), RATE)


def rows(path, **wanted):
    found = csv.DictReader(Path(path).read_text().splitlines())
    return [row for row in found if wanted.items() <= row.items()]


def usdr(system, stem):
    pairs = ([read(f"{d}/t{n}/{stem}.wav").waveform for d in ("true", system)] for n in range(7))
    return np.array(
        [10 * (s.square().sum() / (s - e).square().sum()).log10().item() for s, e in pairs]
    )


def test_figures_follow_their_formulas_and_names_stay_text(cli, systems):
    assert ODD in cli("evaluate", "true", "a", ODD, "-o", "out").out
    (row,) = rows("out/stems.csv", system="a", stem="bass", metric="usdr")
    assert float(row["value"]) == pytest.approx(usdr("a", "bass").mean(), abs=0.01)
    assert float(row["low"]) < float(row["value"]) < float(row["high"])
    (row,) = rows("out/comparison.csv", stem="bass", metric="usdr")
    differences = usdr(row["a"], "bass") - usdr(row["b"], "bass")
    assert float(row["difference"]) == pytest.approx(differences.mean(), abs=0.01)
    assert wilcoxon(differences).pvalue < float(row["p"]) < 0.1
    assert r"b\_1 \& 50\%" in Path("out/table.tex").read_text()
    assert r"\|x" in Path("out/table.md").read_text()
    assert Path("out/stems.png").exists()


def test_museval_loads_a_system_and_aggregates_it_alike(cli, systems):
    try:
        import museval
    except RuntimeError:
        pytest.skip("museval needs ffmpeg")
    cli("evaluate", "true", "a", ODD, "-o", "both")
    cli("evaluate", "true", "a", "-o", "one")
    for folder in ("both/a", "one"):
        store = museval.EvalStore()
        store.add_eval_dir(folder)
        for row in rows("both/stems.csv", system="a", metric="sdr"):
            if row["stem"] in ("bass", "drums"):
                theirs = store.agg_frames_tracks_scores()[row["stem"], "SDR"]
                assert float(row["value"]) == pytest.approx(theirs, abs=0.01)


def test_a_sweep_is_its_jobs(cli, systems):
    cli("separate", "true", "-o", "sweep", "method=hpss,mixture", "metric=usdr", "-m")
    assert {"low", "high"} <= set(rows("sweep/summary.csv")[0])
    cli("evaluate", "true", "sweep", "a", "-o", "out")
    assert {row["system"] for row in rows("out/stems.csv")} == {
        "method=hpss",
        "method=mixture",
        "a",
    }
