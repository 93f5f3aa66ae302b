import csv
import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import torch

import torchsep
from torchsep.audio import write


def rows(folder="out"):
    return list(csv.DictReader(Path(folder, "scores.csv").read_text().splitlines()))


@pytest.fixture
def stems(tmp_path, duo):
    """Writes estimates of the duo, in the opposite order and 20 dB above their noise."""
    folder = tmp_path / "stems" / "duo"
    folder.mkdir(parents=True)
    for name, source in zip("ab", duo.flip(0), strict=True):
        write(folder / f"{name}.wav", source + 0.1 * source.std() * torch.randn_like(source), 16000)
    return folder


def test_a_tree_is_scored_with_the_best_assignment(cli, track, stems):
    run = cli("evaluate", track.parent, stems.parent, "metrics=[v4,v3,windowed]")
    assert [(r["track"], r["source"], r["stem"]) for r in rows()] == [
        ("duo", "shaker", "a"),
        ("duo", "surdo", "b"),
    ]
    for name in ("si_sdr", "sdr", "sdr_v3"):
        assert float(rows()[0][name]) == pytest.approx(20, abs=1)
    assert "median of windows" in run.out
    assert (
        "windows" in json.loads(Path("out/summary.json").read_text())["sdr_windowed"]["aggregation"]
    )
    scores = json.loads(Path("out/duo.json").read_text())
    schema = Path(find_spec("museval").origin).with_name("musdb.schema.json")
    jsonschema.validate(scores, json.loads(schema.read_text()))
    assert [frame["time"] for frame in scores["targets"][0]["frames"]] == [0, 1, 2]


def test_museval_gives_the_same_scores(cli, track, stems):
    cli("evaluate", track, stems)
    cli("evaluate", track, stems.parent, "engine=museval", "-o", "theirs")
    for ours, theirs in zip(rows(), rows("theirs"), strict=True):
        for name in ("sdr", "isr", "sir", "sar"):
            assert float(ours[name]) == pytest.approx(float(theirs[name]), abs=0.01)


def test_names_win_over_scores(cli, track, stems):
    (stems / "a.wav").rename(stems / "surdo.wav")
    cli("evaluate", track, stems, "metrics=[]")
    assert [(row["stem"], row["si_sdr"]) for row in rows()] == [("b", "-30"), ("surdo", "-30")]


@pytest.mark.parametrize("engine", ["torch", "museval"])
def test_silence_is_noted(cli, track, stems, engine):
    write(track / "tuba.wav", torch.zeros(1, 48000), 16000)
    write(stems / "tuba.wav", torch.zeros(1, 48000), 16000)
    run = cli("evaluate", track, stems, f"engine={engine}")
    assert "tuba.wav: the reference is silent" in run.err
    assert [row["sdr"] == "NaN" for row in rows()] == [False, False, True]
    assert json.loads(Path("out/summary.json").read_text())["sdr"]["dB"] == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("shape", "rate", "unit"),
    [((1, 48000), 8000, "Hz"), ((2, 48000), 16000, "channel"), ((1, 30000), 16000, "samples")],
)
def test_a_mismatch_names_both_files(cli, track, stems, shape, rate, unit):
    write(stems / "c.wav", torch.ones(shape), rate)
    (error,) = cli("evaluate", track, stems, status=1).errors
    assert all(word in error for word in ("c.wav", "shaker.wav", unit))


def test_codec_padding_is_trimmed_and_a_missing_track_fails_alone(cli, track, stems, duo):
    write(stems / "surdo.wav", torch.nn.functional.pad(1.01 * duo[0], (0, 1105)), 16000)
    shutil.copytree(track, track.with_name("other"))
    assert "other: no estimates" in cli("evaluate", track.parent, stems.parent, status=1).err
    assert float(rows()[1]["sdr"]) == pytest.approx(40, abs=0.01)


def test_names_stay_text_in_a_spreadsheet(cli, track, stems):
    (track / "surdo.wav").rename(track / "=1+1.wav")
    (stems / "b.wav").rename(stems / "@b.wav")
    cli("evaluate", track.rename(track.with_name("-x")), stems, "metrics=[]")
    assert list(rows()[0].values())[:3] == ["'-x", "'=1+1", "'@b"]


def test_a_foreign_table_is_not_replaced(cli, track, stems):
    Path("out").mkdir()
    Path("out/scores.csv").write_text("mine")
    assert "overwrite=true" in cli("evaluate", track, stems, status=1).err
    assert Path("out/scores.csv").read_text() == "mine"


@pytest.mark.parametrize("lag", [1105, -576])
def test_a_codecs_delay_is_reported_and_can_be_removed(cli, track, duo, lag):
    Path("late").mkdir()
    for name, stem in zip(("surdo", "shaker"), duo + 0.05 * duo.flip(0), strict=True):
        write(f"late/{name}.wav", torch.nn.functional.pad(stem, (lag, 0)), 16000)
    said = f"{abs(lag)} samples {'late' if lag > 0 else 'early'}"
    assert cli("evaluate", track, "late").err.count(f"{said}; align=true") == 2
    cli("evaluate", track, "late", "align=true", "-o", "aligned")
    plain, aligned = (
        json.loads(Path(out, "summary.json").read_text()) for out in ("out", "aligned")
    )
    assert plain["sdr"]["dB"] < 0
    assert aligned["sdr"]["dB"] > 15
    assert "samples" not in cli("evaluate", track, track, "-o", "same").err


@pytest.mark.parametrize("rest", ["no_vocals", "accompaniment", "Song (Instrumental)"])
def test_the_rest_of_a_song_is_scored_against_all_other_sources(cli, rest):
    sources = dict(
        zip(("vocals", "drums", "bass", "other"), 0.1 * torch.randn(4, 1, 16000), strict=True)
    )
    total = sum(sources.values())
    files = {f"song/{name}": x for name, x in sources.items()} | {"song/mixture": total}
    for name, x in (
        files | {"two/vocals": sources["vocals"], f"two/{rest}": total - sources["vocals"]}
    ).items():
        Path(name).parent.mkdir(exist_ok=True)
        write(f"{name}.wav", x, 16000)
    scores = torchsep.run("evaluate", ["song", "two"], metrics=[]).done.popitem()[1]["scores"]
    assert {(row["source"], row["stem"]) for row in scores} == {("vocals", "vocals"), (rest, rest)}
    assert min(row["si_sdr"] for row in scores) > 60
    scores = torchsep.run("separate", "song", "own", method="vocals").done.popitem()[1]["scores"]
    assert [row["source"] for row in scores] == ["vocals", "accompaniment"]
