"""Lists, shards, dry runs and the records of a run."""

import csv
import json
from pathlib import Path

import pytest

from torchsep.audio import write
from torchsep.cli import main

QUICK = "method=hpss"


@pytest.fixture
def takes(cli, duo):
    """Of several lengths, and two of one name."""
    paths = [
        Path("in", name) for name in ("a.wav", "a.flac", "b é.wav", "c.wav", "d/a.wav", "e.wav")
    ]
    for index, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        write(path, duo.sum(0)[:, : 8000 + 4000 * index], 16000)
    return paths


def rows(path, *dropped):
    found = csv.DictReader(Path(path).read_text().splitlines())
    return [{key: own for key, own in row.items() if key not in dropped} for row in found]


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("list.txt", "b é.wav\n\nd/a.wav\ngone.wav\n", "utf-8"),
        ("list.csv", 'id;Path\r\n1;"b é.wav"\r\n2;d\\a.wav\r\n3;gone.wav\r\n', "utf-8-sig"),
        ("list.tsv", "file\ttitle\nb é.wav\tx\nd/a.wav\ty\ngone.wav\tz", "utf-16"),
        ("list.m3u8", "#EXTM3U\n#EXTINF:1,B, live\nb é.wav\nd/a.wav\ngone.wav\n", "utf-8"),
    ],
)
def test_a_list_starts_from_its_folder_and_a_missing_file_is_one_row(
    cli, takes, name, text, encoding
):
    Path("in", name).write_bytes(text.encode(encoding))
    cli("separate", f"files=in/{name}", QUICK, status=1)
    assert [Path(row["file"]).name for row in rows("out/failures.csv")] == ["gone.wav"]
    found = {Path(row["file"]).name: row for row in rows("out/results.csv")}
    assert [found[own]["status"] for own in ("b é.wav", "a.wav", "gone.wav")] == [
        "done",
        "done",
        "failed",
    ]
    assert float(found["b é.wav"]["length"]) == 1
    assert "harmonic" in found["a.wav"]["stems"]


@pytest.mark.parametrize("words", [["separate", QUICK], ["classify", "checkpoint=percussion"]])
def test_shards_end_with_the_files_and_tables_of_one_run(cli, takes, words):
    Path("in/broken.wav").write_text("no")
    cli(*words, "in", status=1)
    Path("out").rename("whole")
    assert sorted(main([*words, "in", f"shard={n}/3"]) for n in (2, 3, 1)) == [0, 0, 1]
    names = [
        {own.relative_to(d) for own in Path(d).rglob("[!.]*.*") if ".shards" not in own.parts}
        for d in ("out", "whole")
    ]
    assert names[0] == names[1]
    for table in Path("whole").glob("*.csv"):
        assert rows(table, "seconds") == rows(f"out/{table.name}", "seconds")


def test_a_slurm_array_of_any_first_index_and_step_does_each_input_once(cli, takes, monkeypatch):
    done = []
    for index in (10, 15, 20):
        for name, own in {"ID": index, "MIN": 10, "MAX": 20, "STEP": 5, "COUNT": 3}.items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(own))
        said = cli("separate", "in", QUICK, "shard=slurm", "log=json")
        events = [json.loads(line) for line in said.out.splitlines()]
        assert (events[0]["event"], said.err) == ("start", "")
        done.append([own["file"] for own in events if own["event"] in ("done", "skipped")])
    assert all(done)
    assert sorted(Path(own).resolve() for each in done for own in each) == sorted(
        map(Path.resolve, takes)
    )


def test_a_dry_run_writes_nothing_and_foretells_the_size(cli, takes):
    Path("in/broken.wav").write_text("no")
    told = cli("separate", "in", QUICK, "dry_run=true", "log=json").out.splitlines()
    assert not Path("out").exists()
    facts = next(own for own in map(json.loads, told) if own["event"] == "dry_run")
    cli("separate", "in", QUICK, status=1)
    assert (facts["inputs"], facts["done"], facts["would_fail"]) == (7, 0, 1)
    assert facts["bytes"] == pytest.approx(
        sum(f.stat().st_size for f in Path("out").rglob("*.wav")), 0.2
    )
    before = {own: own.stat().st_mtime_ns for own in Path("out").rglob("*")}
    assert "6 " in cli("separate", "in", QUICK, "dry_run=true").out
    assert before == {own: own.stat().st_mtime_ns for own in Path("out").rglob("*")}
