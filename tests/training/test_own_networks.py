"""Users' networks, loggers and callbacks, and the data modules."""

import csv
import json
import sys
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchsep
from torchsep.audio import read, samba, write
from torchsep.metrics import si_sdr
from torchsep.training import ClipData, SongData

MINE = """
import os
import torch
from pytorch_lightning import Callback
from torch import nn

class Net(nn.Module):
    def __init__(self, stems=2):
        super().__init__()
        self.filters = nn.Conv1d(1, stems, 9, padding=4, bias=False)
        self.register_buffer("mask", torch.tensor(-torch.inf))

    def forward(self, x):
        return self.filters(x)[:, :, None]

class Namer(nn.Linear):
    def __init__(self, classes=4):
        super().__init__(65, classes)

    def forward(self, x):
        return super().forward(torch.fft.rfft(x[:, 0].unfold(-1, 128, 128)).abs().mean(1).log1p())

class Stop(Callback):
    def on_train_epoch_start(self, trainer, module):
        if str(trainer.current_epoch) == os.environ.get("STOP"):
            raise KeyboardInterrupt
"""
OWN = [
    "model=stems",
    "+model.network={_target_:mine.Net}",
    "model.sample_rate=16000",
    "model.channels=1",
    "model.seconds=0.5",
    "model.excerpts=8",
    "model.validation=0.34",
    "optimizer=adam",
    "learning_rate=0.05",
]
STOP = (
    "trainer.callbacks="
    "[{_target_:mine.Stop},{_target_:pytorch_lightning.callbacks.ModelCheckpoint}]"
)


@pytest.fixture(autouse=True)
def _songs(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr("torchsep.training.fitting._SECONDS_BETWEEN_CHECKPOINTS", 0)
    Path("mine.py").write_text(MINE)
    for index in range(3):
        Path(f"songs/{index}").mkdir(parents=True)
        sources = samba(["surdo", "shaker"], seconds=1.5, sample_rate=16000, seed=index)
        for name, own in zip(
            ["surdo", "shaker", "mixture"], [*sources, sources.sum(0)], strict=True
        ):
            write(f"songs/{index}/{name}.wav", own, 16000)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_separator_trains_and_runs_with_what_its_checkpoint_says(cli):
    cli("train", "songs", *OWN, "model.epochs=20")
    assert b"mine" not in Path("run/model.ckpt").read_bytes()
    origin = torch.load("run/model.ckpt", weights_only=True)["origin"]
    assert (origin["config"]["model"]["epochs"], origin["groups"]["model"]) == (20, "stems")
    history = rows("run/history.csv")
    assert [row["epoch"] for row in history] == [str(n) for n in range(1, 21)]
    separate = "separate", "songs/0/mixture.wav", "checkpoint=run"
    assert "+method.network=" in cli(*separate, status=1).err
    cli(*separate, "method=pretrained", "+method.network={_target_:mine.Net}")
    for name in ("surdo", "shaker"):
        assert si_sdr(*(read(f"{d}/{name}.wav").waveform for d in ("out/mixture", "songs/0"))) > 8
        assert float(history[-1][f"held-out uSDR {name}"]) > 6
    other = "method=pretrained", "+method.network={_target_:mine.Net,stems:3}"
    assert "does not fit Net" in cli(*separate, *other, status=1).err


def test_a_wrong_shape_gets_one_line_before_training(cli):
    said = cli("train", "songs", *OWN, "+model.network.stems=3", status=2)
    assert said.err.count("\n") == 1
    assert "Net gave (3, 3, 1, 8000)" in said.err
    assert "Net failed on" in cli("train", "songs", *OWN, "model.channels=2", status=2).err


def test_a_classifier_gets_our_splits_and_classify(cli, solos):
    network, words = "network={_target_:mine.Namer}", ("train", solos, "model=classifier")
    assert (
        "(batch, class)"
        in cli(*words, f"+model.{network}", "+model.network.classes=9", status=2).err
    )
    cli(*words, f"+model.{network}", "learning_rate=0.05", "model.epochs=10", "model.variants=0")
    assert json.loads(Path("run/metrics.json").read_text())["accuracy"] == 1
    assert Path("run/confusion.png").exists()
    cli("classify", solos / "agogo", "checkpoint=run", f"+{network}")
    assert {row["label"] for row in rows("out/labels.csv")} == {"agogo"}


def test_patience_stops_early_and_keeps_the_best_epoch(cli):
    cli("train", "songs", *OWN, "model.epochs=60", "learning_rate=30", "patience=2")
    scores = [float(row["held-out uSDR"]) for row in rows("run/history.csv")]
    best = scores.index(max(scores)) + 1
    assert len(scores) == best + 2 < 60
    assert json.loads(Path("run/metrics.json").read_text())["epoch"] == best
    again = "model.start=run", "learning_rate=0", "model.epochs=1"
    cli("train", "songs", *OWN, *again, "-o", "again")
    assert float(rows("again/history.csv")[0]["held-out uSDR"]) == pytest.approx(
        max(scores), abs=1e-3
    )


@pytest.mark.parametrize("logger", ["csv", "tensorboard"])
def test_a_resumed_run_goes_on_with_its_log(cli, monkeypatch, logger):
    words = "train", "songs", *OWN, "model.epochs=4", f"logger={logger}", STOP
    monkeypatch.setenv("STOP", "2")
    cli(*words, status=130)
    monkeypatch.delenv("STOP")
    assert "resuming after epoch 2" in cli(*words).err
    (log,) = Path("run/logs").iterdir()
    assert "mine.Net" in (log / "hparams.yaml").read_text()
    assert list(log.glob("checkpoints/*.ckpt"))
    for name in ("loss", "held-out uSDR surdo", "learning rate"):
        if logger == "csv":
            found = [float(row[name]) for row in rows(log / "metrics.csv") if row[name]]
        else:
            found = [own.value for own in EventAccumulator(str(log)).Reload().Scalars(name)]
        assert found == pytest.approx(
            [float(row[name]) for row in rows("run/history.csv")], abs=1e-3
        )


def test_each_job_of_a_sweep_has_its_own_offline_wandb_run(cli, monkeypatch, tmp_path):
    for name in ("CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path / name))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    words = "model.epochs=1", "logger=wandb", "logger.offline=true", "seed=1,2", "-m"
    assert "held out uSDR" in cli("train", "songs", *OWN, *words).out
    pytest.importorskip("wandb").teardown()
    logs = [*Path("run").glob("*/logs/wandb/offline-run-*/*.wandb")]
    assert len({own.name for own in logs}) == 2
    assert all(
        b"held-out uSDR" in own.read_bytes() and b"mine.Net" in own.read_bytes() for own in logs
    )


@pytest.mark.parametrize("word", ["trainer.callbacks=[early]", "trainer.logger=csv"])
def test_a_logger_or_callback_without_a_class_gets_one_line(cli, word):
    assert "needs a _target_" in cli("train", "songs", *OWN, word, status=2).err


def test_the_data_modules_serve_a_plain_loop(solos):
    songs = SongData("songs", seconds=0.5, excerpts=4, validation=0.34)
    (mixtures, stems), (others, _) = (next(iter(songs.train_dataloader())) for _ in range(2))
    assert (songs.stems, stems.shape) == (["shaker", "surdo"], (4, 2, 2, 22050))
    torch.testing.assert_close(stems.sum(1), mixtures)
    assert mixtures.sum() != others.sum()
    assert next(iter(songs.val_dataloader()))[1].shape == stems.shape

    clips = ClipData(solos, excerpts=32, validation=0.34)
    for loader in (clips.train_dataloader(), clips.val_dataloader()):
        sounds, labels = next(iter(loader))
        assert sounds.shape[1:] == (1, 16000)
        said = torchsep.dsp.STFT()(sounds[:, 0]).abs().sum(-1).argmax(-1)
        assert said[labels == clips.classes.index("surdo")].max() < said[labels == 0].min()
