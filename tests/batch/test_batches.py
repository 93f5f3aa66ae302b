import csv
import json
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from torchsep.audio import read, samba, write
from torchsep.batch.executors import Local
from torchsep.commands.separate import SeparateJob

LENGTHS = [20000, 20000, 19001, 17500, 6000]


@pytest.fixture
def clips(tmp_path):
    (tmp_path / "in").mkdir()
    for index, length in enumerate(LENGTHS):
        sources = samba(["surdo", "shaker"], seconds=1.3, sample_rate=16000, seed=index)
        stereo = (sources * torch.tensor([[1, 0.5], [0.4, 1]])[..., None]).sum(0)
        write(tmp_path / "in" / f"{index}.wav", stereo[:, :length], 16000)
    return tmp_path / "in"


@pytest.fixture
def batches(monkeypatch):
    """The size of each batch that is computed."""
    sizes, compute = [], SeparateJob.compute
    monkeypatch.setattr(
        SeparateJob, "compute", lambda job, c: sizes.append(len(c)) or compute(job, c)
    )
    return sizes


def stems(out):
    return {str(path.relative_to(out)): read(path).waveform for path in Path(out).rglob("*.wav")}


@pytest.mark.parametrize("method", ["auto", "nmfd", "hpss", "drums", "subband_hpss_nmfd", "neural"])
def test_stems_in_a_batch_equal_those_alone(cli, clips, batches, method):
    cli("separate", clips, f"method={method}")
    assert batches == ([2, 1, 1, 1] if method == "neural" else [4, 1])
    cli("separate", clips, f"method={method}", "-o", "alone", "executor.memory=0")
    assert batches[-5:] == [1] * 5
    assert_close(stems("out"), stems("alone"), rtol=0, atol=1e-3)


def test_running_out_of_memory_halves_the_batch(cli, clips, monkeypatch):
    sizes, compute = [], SeparateJob.compute

    def cramped(job, batch):
        sizes.append(len(batch))
        if len(batch) > 1 or batch[0].item.name.name == "4":
            raise torch.OutOfMemoryError
        return compute(job, batch)

    monkeypatch.setattr(SeparateJob, "compute", cramped)
    (error,) = cli("separate", clips, "method=hpss", status=1).errors
    assert "4.wav: out of memory" in error
    assert sizes == [4, 2, 1, 1, 2, 1, 1, 1]
    assert len(stems("out")) == 8


@pytest.mark.parametrize("command", ["separate", "onsets", "pitch", "classify"])
def test_a_bad_file_is_listed_until_it_is_mended(cli, clips, command):
    (clips / "=bad.wav").write_text("text")
    assert "5 done, 1 failed" in cli(command, "in", status=1).err
    (row,) = csv.DictReader(Path("out/failures.csv").read_text().splitlines())
    assert (row["file"], "not audio" in row["error"]) == ("in/=bad.wav", True)
    (clips / "=bad.wav").write_bytes((clips / "0.wav").read_bytes())
    assert "1 done, 5 already done" in cli(command, "in").err
    assert not Path("out/failures.csv").exists()


def test_a_changed_input_or_setting_is_never_taken_as_finished(cli, clips):
    cli("separate", clips, "method=hpss")
    before = stems("out")
    assert len(cli("separate", clips, "method=hpss", "method.power=1", status=1).errors) == 5
    (clips / "0.wav").write_bytes((clips / "1.wav").read_bytes())
    Path("out/2/harmonic.wav").unlink()
    assert (
        "1 done, 3 already done, 1 failed"
        in cli("separate", clips, "method=hpss", "device=cpu", status=1).err
    )
    assert_close(stems("out"), before)


def test_a_changed_checkpoint_is_a_changed_input(cli, take, dictionary):
    content = torch.load(dictionary, weights_only=True)
    torch.save(content, "model.ckpt")
    cli("separate", take, "checkpoint=model.ckpt")
    content["state"]["log_templates"][0] = 0
    torch.save(content, "model.ckpt")
    assert "another input" in cli("separate", take, "checkpoint=model.ckpt", status=1).err


def test_our_own_output_is_passed_over(cli, clips):
    cli("separate", clips, "-o", clips / "first", "method=hpss")
    for _ in range(2):
        cli("separate", clips, "-o", clips, "method=hpss")
    assert len(list(clips.rglob("manifest.json"))) == 2 * len(LENGTHS)


def test_an_interrupted_move_is_completed_by_the_next_run(cli, take, monkeypatch, batches):
    cli("separate", take, "method=nmf")
    replace = Path.replace

    def dying(source, target):
        if target.name == "percussive.wav":
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        cli("separate", take, "method=hpss", "overwrite=true", status=130)
    assert not Path("out/take/manifest.json").exists()
    assert "1 already done" in cli("separate", take, "method=hpss").err
    assert {path.name for path in Path("out/take").iterdir()} == {
        "harmonic.wav",
        "percussive.wav",
        "manifest.json",
    }


def test_a_manifest_from_a_newer_release_is_left_alone(cli, take):
    cli("separate", take, "method=hpss")
    path = Path("out/take/manifest.json")
    path.write_text(json.dumps({**json.loads(path.read_text()), "format_version": 2}))
    assert "newer torchsep" in cli("separate", take, "method=hpss", status=1).err


def test_every_gpu_gets_a_worker_and_cores_are_not_oversubscribed(monkeypatch):
    assert len(Local().devices("cpu", 10_000)) == torch.get_num_threads()
    assert len(Local().devices("cpu", 3)) == 1
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    assert [device.index for device in Local().devices("auto", 100)] == [0, 1, 2]
    assert [device.index for device in Local().devices("cuda:1", 100)] == [1]


@pytest.mark.parametrize("word", ["sources=33", "method.model.rank=5000"])
def test_limits_are_refused_at_once(cli, take, word):
    assert "must be a whole number from 1 to" in cli("separate", take, word, status=2).err
