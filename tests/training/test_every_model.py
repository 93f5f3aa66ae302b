"""What must hold for the training of every kind of model."""

import json
import socket
from pathlib import Path

import pytest
import torch

import torchsep
from torchsep import config
from torchsep.commands._toys import TRAININGS, write_toys
from torchsep.networks import load


@pytest.fixture(scope="module")
def toys(tmp_path_factory):
    write_toys(folder := tmp_path_factory.mktemp("toys"), 0)
    return folder


def train(toys, model, out, **settings):
    folder, keys = TRAININGS[model]
    return torchsep.run("train", toys / folder, out, model=model, **keys | settings)


def test_no_recipe_is_left_out():
    def recipe(model):
        return config.compose("train", {"model": model}).model._target_

    assert {*map(recipe, TRAININGS)} == {*map(recipe, config.choices("model"))}


@pytest.mark.parametrize("model", TRAININGS)
def test_it_trains_under_ddp_in_mixed_precision(toys, model, tmp_path, monkeypatch, device):
    """One task is enough for DDP to refuse a parameter that gets no gradient."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    task = dict.fromkeys(["RANK", "LOCAL_RANK", "GROUP_RANK"], 0) | {"WORLD_SIZE": 1}
    task |= {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "TORCHELASTIC_RUN_ID": "one"}
    for name, value in (task | {"GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo"}).items():
        monkeypatch.setenv(name, str(value))
    keys = {"trainer": "ddp", "trainer.accelerator": device.type, "device": device.type}
    keys["trainer.precision"] = "bf16-mixed" if device.type == "cuda" else "32-true"
    try:
        train(toys, model, tmp_path, **keys)
        assert torch.distributed.is_initialized() or model == "finetune"  # which has a closed form
    finally:
        if torch.distributed.is_initialized():
            torch.distributed.destroy_process_group()
    state = torch.load(tmp_path / "model.ckpt", weights_only=True)["state"]
    assert all(own.isfinite().all() for own in state.values())


@pytest.mark.parametrize("model", ["stems", "masker", "timbre"])
def test_a_diverged_run_stops_and_saves_no_model(toys, model, tmp_path):
    with pytest.raises(torchsep.InputError, match=r"diverged in epoch \d.*lower learning_rate"):
        train(toys, model, tmp_path, learning_rate=1e30, **{"model.epochs": 1000})
    assert not (tmp_path / "model.ckpt").exists()


def test_a_diverged_run_keeps_its_last_good_epoch(toys, tmp_path, monkeypatch):
    from torchsep.training.transcription.onsets import Detecting

    measure = Detecting.measure
    monkeypatch.setattr(
        Detecting,
        "measure",
        lambda own, x: {"loss": measure(own, x)["loss"] * (torch.nan if own.current_epoch else 1)},
    )
    with pytest.raises(torchsep.InputError, match=r"epoch 2.*Epoch 1 is kept in") as error:
        train(toys, "onsets", tmp_path, **{"model.epochs": 5})
    assert load(str(error.value).rpartition(" in ")[2]).kind == "onsets"


def test_a_stage_is_stale_once_the_one_before_it_has_changed(toys, tmp_path):
    train(toys, "onsets", first := tmp_path / "first")
    train(toys, "onsets", tmp_path / "second", **{"model.start": first})
    train(toys, "onsets", first, seed=1, overwrite=True)
    with pytest.raises(torchsep.InputError, match="another input or other settings"):
        train(toys, "onsets", tmp_path / "second", **{"model.start": first})


@pytest.mark.parametrize("model", ["finetune", "timbre"])
def test_one_clip_under_two_classes_is_refused(cli, toys, model):
    for name, takes in {"a": ["surdo/0", "surdo/1"], "b": ["agogo/0", "surdo/1"]}.items():
        Path("mine", name).mkdir(parents=True)
        for index, take in enumerate(takes):
            Path(f"mine/{name}/{name}{index}.wav").symlink_to(toys / "solos" / f"{take}.wav")
    error = cli("train", "mine", f"model={model}", status=1).errors[0]
    assert "b1.wav is b, but its copy mine/a/a1.wav is a" in error


def test_sums_and_copies_are_no_stems_and_a_stem_file_is_a_song(toys, tmp_path, shared):
    keys = {"model": "stems", **TRAININGS["stems"][1]}
    (song := tmp_path / "songs" / "one").mkdir(parents=True)
    names = {"bass": "bass", "vocals": "vocals", "vocals (1)": "vocals", "mix": "mixture"}
    for name, own in names.items():
        (song / f"{name}.wav").symlink_to(toys / "songs" / "0" / f"{own}.wav")
    (tmp_path / "songs" / "two.stem.mp4").symlink_to(shared / "awkward" / "tones.stem.mp4")
    with pytest.warns(torchsep.TorchsepWarning, match="left out 2 sum"):
        torchsep.run("train", tmp_path / "songs", tmp_path / "run", **keys)
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert (metrics["songs"], metrics["stems"]) == (2, ["bass", "drums", "other", "vocals"])
