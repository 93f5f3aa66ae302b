"""The default classifier."""

import csv
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep.audio import chorale, write
from torchsep.labels.families import FAMILIES
from torchsep.networks import load
from torchsep.training.classification.calibration import calibration_error

RATE = 16000


def siren():
    t = torch.arange(3 * RATE) / RATE
    return 0.5 * torch.sin(2 * torch.pi * (900 + 300 * torch.sin(4 * t)).cumsum(0) / RATE)[None]


def table():
    return list(csv.DictReader(Path("out/labels.csv").read_text().splitlines()))


def test_the_table_has_families_and_runners_up(cli, duo):
    for name, audio in {"drum": duo[1], "quiet": 0 * duo[0], "siren": siren()}.items():
        write(f"{name}.wav", audio, RATE)
    cli("classify", "drum.wav", "quiet.wav", "siren.wav")
    drum, quiet, stranger = sorted(table(), key=lambda row: row["file"])
    assert list(drum)[:4] == ["file", "label", "confidence", "family"]
    assert drum["family"] == "percussion"
    chances = [float(drum[f"{rank}confidence"]) for rank in ("", "second_", "third_")]
    assert chances == sorted(chances, reverse=True)
    assert (quiet["label"], quiet["second"]) == ("", "")
    assert (stranger["label"], stranger["family"]) == ("unknown", "")


def test_unknown_can_be_turned_off_or_up(duo):
    for sound in (siren(), torch.randn(1, RATE) / 10):
        assert torchsep.classify(sound, RATE).label == "unknown"
        assert "unknown" not in dict(torchsep.classify(sound, RATE, unknown=0).ranked())
    assert torchsep.classify(duo[0], RATE, unknown=1).label == "unknown"
    with pytest.raises(torchsep.SettingError, match="unknown"):
        torchsep.classify(duo[0], RATE, unknown=2)


@pytest.mark.parametrize("length", [1, 3000, 40000])
def test_a_label_depends_on_neither_level_nor_neighbours(duo, length, device):
    batch = duo[..., 1000 : 1000 + length].to(device)
    together = torchsep.classify(batch, RATE).probabilities
    alone = torchsep.classify(batch[1] / 20, RATE).probabilities
    assert_close(together[1], alone, rtol=0, atol=2e-3)


def test_a_mixture_gets_a_row_for_each_instrument(cli):
    write("duet.wav", chorale(seconds=5, sample_rate=RATE).sum(0), RATE)
    cli("classify", "duet.wav", "mixture=true", "unknown=0")
    rows = table()
    assert [row["file"] for row in rows] == ["duet.wav"] * 2
    assert rows[0]["label"] != rows[1]["label"]


def test_every_shipped_class_has_a_family():
    classes = {c for name in ("instruments", "notes", "percussion") for c in load(name).classes}
    assert classes - set(FAMILIES) == {"unknown"}


def test_it_knows_every_recorded_instrument(shared):
    folders = (p for own in ("notes", "instruments", "strokes") for p in (shared / own).iterdir())
    classes = set(load("instruments").classes)
    merged = {"bongo", "conga", "darbuka", "bobobo_drum", "maracas", "cabasa"}
    assert {folder.name for folder in folders if folder.is_dir()} - classes == merged
    assert {"hand_drum", "shaker"} <= classes


def test_the_calibration_error_is_the_mean_gap_by_bin():
    confidence, right = torch.tensor([0.95, 0.95, 0.55, 0.55]), torch.tensor([1, 0, 1, 0])
    assert calibration_error(confidence, right, torch.ones(4)) == pytest.approx((0.45 + 0.05) / 2)


def test_classes_limit_the_answer_and_a_misspelt_one_gets_a_suggestion(cli, take):
    x = torchsep.audio.chorale(["violin"], seconds=1, sample_rate=16000)[0]
    every = dict(torchsep.classify(x, 16000).ranked())
    some = torchsep.classify(x, 16000, classes=["flute", "brass"])
    assert set(some.classes) == {"flute", "trumpet", "trombone", "tuba", "french_horn"}
    total = sum(every[name] for name in some.classes)
    assert some.confidence == pytest.approx(every[some.label] / total, rel=1e-3)
    assert torchsep.transcribe(x, 16000, sources=1, classes=["tuba"]).players == ("tuba",)
    cli("separate", take, "label=true", "method=nmf", "classes=[cuica,surdo]")
    assert {path.stem[:5] for path in Path("out/take").glob("*.wav")} <= {"cuica", "surdo"}
    assert "did you mean violin?" in cli("classify", take, "classes=[violn]", status=2).errors[0]
