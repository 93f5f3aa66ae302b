import csv
import json
import math
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import InputError
from torchsep.audio import read, samba, write
from torchsep.features.timbre.spectral_descriptors import Descriptors, HarmonicProfile
from torchsep.metrics import si_sdr
from torchsep.networks import load
from torchsep.training.classification import classifier as classifying
from torchsep.training.optimizers.levenberg_marquardt import LevenbergMarquardt
from torchsep.training.separation import mixtures

RATE = 16000
SPECTRA = {"hollow": lambda h: h % 2 / h**2, "reedy": lambda h: 1 / h**0.5}


def note(kind, hertz):
    t = torch.arange(RATE) / RATE
    tone = sum(SPECTRA[kind](h) * torch.sin(2 * torch.pi * h * hertz * t) for h in range(1, 13))
    return 0.1 * (tone * (t > 0.2) * (t < 0.9) + 1e-3 * torch.randn(RATE))[None]


@pytest.fixture(scope="module")
def notes(tmp_path_factory):
    root = tmp_path_factory.mktemp("notes")
    for kind in SPECTRA:
        (root / kind).mkdir()
        for step in range(10):
            write(root / kind / f"{step}.wav", note(kind, 220 * 2 ** (step / 12)), RATE)
    return root


def metrics(run="run"):
    return json.loads(Path(run, "metrics.json").read_text())


def test_the_harmonic_profile_finds_the_sustain_and_the_fundamental():
    found = HarmonicProfile(5)(torch.stack([note("hollow", 233), note("reedy", 411)]), RATE)
    expected = torch.tensor([[SPECTRA[kind](h) for h in range(1, 6)] for kind in SPECTRA])
    assert_close(found.values[:, 0], expected, rtol=0, atol=0.03)


def test_descriptors_follow_their_formulas():
    t = torch.arange(44100).double() / 44100
    found = Descriptors()(
        (torch.sin(2 * torch.pi * 1000 * t) + torch.sin(2 * torch.pi * 3000 * t))[None], 44100
    )
    centroid, spread, slope, _, roll_off = found.values[found.valid].median(0).values[0].tolist()
    assert [centroid, spread, roll_off] == pytest.approx([2000, 1000, 3000], rel=0.03)
    assert slope < 0


def test_levenberg_marquardt_solves_least_squares_in_a_few_steps():
    x, y, weight = torch.randn(50, 3), torch.randn(50, 1), torch.nn.Parameter(torch.zeros(3, 1))
    optimizer = LevenbergMarquardt([weight])
    optimizer.observe(lambda weights, x, y: x @ weights[0] - y, x, y)
    for _ in range(3):
        optimizer.step()
    assert_close(weight.detach(), torch.linalg.lstsq(x, y).solution, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    "words",
    [
        ["model=timbre", "model.variants=2", "model.epochs=25"],
        ["model=harmonic_mlp", "model.network.harmonics=10", "model.epochs=30"],
        ["model=descriptor_mlp", "optimizer=sgd", "optimizer.lr=0.5", "model.epochs=30"],
        ["model=elman", "optimizer=levenberg_marquardt", "model.epochs=6"],
    ],
)
def test_a_classifier_is_scored_saved_and_used(cli, notes, words):
    assert "Accuracy 1.000 on 20 unseen files" in cli("train", notes, "folds=2", *words).out
    assert metrics()["recall"] == {"hollow": 1, "reedy": 1}
    assert [fold["files"] for fold in metrics()["folds"]] == [10, 10]
    files = {
        "model.ckpt",
        "metrics.json",
        "history.csv",
        "confusion.png",
        "learning.png",
        "manifest.json",
    }
    assert {path.name for path in Path("run").iterdir()} == files
    write("new.wav", 0.01 * note("reedy", 300).expand(2, -1), RATE)
    write("quiet.wav", torch.randint(-1, 2, (1, RATE)) / 2**15, RATE)
    cli("classify", "new.wav", "quiet.wav", "checkpoint=run")
    rows = list(csv.reader(Path("out/labels.csv").read_text().splitlines()))
    assert [row[:2] for row in rows] == [["file", "label"], ["new.wav", "reedy"], ["quiet.wav", ""]]


def test_the_convolutional_classifier_learns_and_classify_takes_it(cli, notes):
    sizes = "model.width=4", "model.epochs=4", "model.windows=96", "model.batch_size=8"
    cli("train", notes, "model=convolutional", *sizes)
    assert metrics()["classes"] == ["hollow", "reedy"]
    both = torch.stack([note(kind, 300) for kind in SPECTRA])
    assert torchsep.classify(both, RATE, checkpoint="run").label == ["hollow", "reedy"]


def test_features_on_the_device_equal_those_of_the_workers(cli, notes):
    words = ["train", notes, "model.epochs=1", "model.variants=1", "folds=0", "cache=null"]
    cli(*words)
    with torchsep.kernels.use("torch"):
        cli(*words, "-o", "device")
    torch.testing.assert_close(load("device").mean, load("run").mean, atol=1e-3, rtol=1e-3)


def test_features_are_cached_and_scaling_sees_no_test_file(cli, notes, monkeypatch):
    words = ["train", notes, "model=harmonic_mlp", "model.epochs=1", "cache=features"]
    cli(*words)
    seen, fit_scaling = [], classifying.Classifier.fit_scaling
    monkeypatch.setattr(classifying, "_windows", lambda *_: pytest.fail("computed again"))
    monkeypatch.setattr(
        classifying.Classifier, "fit_scaling", lambda m, x: seen.append(len(x)) or fit_scaling(m, x)
    )
    cli(*words, "-o", "other", "model.network.hidden=5")
    assert seen == [16, 20]


def test_a_thin_class_is_named_before_training(cli, notes):
    assert "hollow has 10, reedy has 10" in cli("train", notes, "folds=11", status=1).err
    assert not Path("run").exists()


def test_a_killed_run_resumes(cli, notes, fork, until):
    words = ["train", notes, "model=harmonic_mlp", "model.epochs=150", "folds=0"]
    process = fork(*words)
    until(lambda: list(Path("run").glob(".training-*/final.ckpt")))
    process.kill()
    process.join()
    assert "resuming after epoch" in cli(*words).err
    assert load("run").classify(note("hollow", 300), RATE).best()[0] == "hollow"


def slurm(task, port):
    names = {"NTASKS": 2, "NTASKS_PER_NODE": 2, "PROCID": task, "LOCALID": task, "NODEID": 0}
    names |= {"NODELIST": "127.0.0.1", "JOB_ID": 7, "JOB_NAME": "train", "NNODES": 1}
    return {f"SLURM_{name}": value for name, value in names.items()} | {"MASTER_PORT": port}


def torchrun(task, port):
    """As on two nodes."""
    names = {
        "RANK": task,
        "GROUP_RANK": task,
        "LOCAL_RANK": 0,
        "WORLD_SIZE": 2,
        "LOCAL_WORLD_SIZE": 1,
    }
    return names | {"TORCHELASTIC_RUN_ID": 7, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}


@pytest.mark.parametrize("launcher", [None, slurm, torchrun])
def test_ddp_on_two_cpu_processes_learns_what_one_does(cli, notes, fork, launcher):
    words = ["train", notes, "model=harmonic_mlp", "model.epochs=10", "folds=0", "optimizer=sgd"]
    words += ["optimizer.lr=1", "model.network.jitter_db=0"]  # each process draws its own
    both = [*words, "-o", "lr=1, é", "trainer=ddp", "trainer.accelerator=cpu"]
    if launcher is None:
        # Within a Slurm job of one task, which starts its own processes.
        alone = {"SLURM_NTASKS": 1, "SLURM_PROCID": 0, "SLURM_LOCALID": 0}
        processes = [fork(*both, "trainer.devices=2", more=alone)]
    else:
        # The tasks meet at a store of the test's own, since theirs would listen on every address.
        listener = socket.create_server(("127.0.0.1", 0))
        port = listener.getsockname()[1]
        _store = torch.distributed.TCPStore(
            "127.0.0.1",
            port,
            is_master=True,
            wait_for_workers=False,
            master_listen_fd=listener.detach(),
        )
        shared = {"TORCHELASTIC_USE_AGENT_STORE": True, "GLOO_SOCKET_IFNAME": "lo"}
        processes = [fork(*both, more=shared | launcher(task, port)) for task in range(2)]
    cli(*words, "trainer=cpu")
    for task, process in enumerate(processes):
        out, err = process.finish()
        assert "leaked" not in err
        assert ("The model is in" in out) == (task == 0)
    assert_close(load("lr=1, é").state_dict(), load("run").state_dict(), rtol=0, atol=1e-4)


def test_several_nodes_need_a_launcher(cli, notes):
    (error,) = cli("train", notes, "model=elman", "trainer.num_nodes=2", status=2).errors
    assert "srun or torchrun" in error


def test_a_dictionary_is_tuned_through_its_solver_in_mixed_precision(cli, solos):
    small = ["model.epochs=1", "model.mixtures=4", "model.seconds=0.5", "model.beta=2"]
    cli("train", solos, "model=dictionary", *small, "+trainer.precision=16-mixed")
    assert load("run").log_templates.isfinite().all()


@pytest.mark.parametrize(("frames", "gradient"), [(5, True), (5, False), (65_536, False)])
def test_the_masker_asks_nothing_of_cudnn_that_it_refuses(frames, gradient):
    masker, asked = load(Path(__file__).parents[1] / "stored" / "masker-1.ckpt"), []
    masker.recur.register_forward_pre_hook(
        lambda lstm, _: asked.append((lstm.training, torch.backends.cudnn.enabled))
    )
    with torch.set_grad_enabled(gradient):
        masker(torch.rand(1, frames, 4), torch.zeros(1, len(masker.instruments)))
    assert asked == [(gradient, frames < 65_536)]


def score(checkpoint):
    """With the stems as the checkpoint names them, or for None those that a refiner is given."""
    sources = samba(["tamborim", "agogo", "surdo"], seconds=3, sample_rate=22050, seed=9)
    if checkpoint is None:
        stems = torchsep.separate(
            sources.sum(0), 22050, sources=3, overrides=["method.coarse=false"]
        )
        return si_sdr(stems.audio[:, None], sources).amax(0).mean()
    stems = torchsep.separate(
        sources.sum(0),
        22050,
        checkpoint=str(checkpoint),
        instruments=["tamborim", "agogo", "surdo"],
    )
    return si_sdr(stems.audio, sources).mean()


def test_a_masker_learns_to_separate(cli, solos):
    small = [
        "model.hidden=48",
        "model.bands=40",
        "model.sessions=8",
        "model.seconds=0.8",
        "model.batch_size=4",
    ]
    cli(
        "train",
        solos,
        "model=masker",
        "model.epochs=2",
        "model.mixtures=200",
        "learning_rate=0.01",
        *small,
    )
    assert score("run") > 8


def test_a_refiner_names_stems_and_keeps_their_quality(cli, solos):
    small = ["model.separations=12", "model.width=4", "model.variation.semitones=0"]
    cli("train", solos, "model=refiner", "model.epochs=2", "model.mixtures=60", *small)
    assert score("run") > score(None) - 0.5 > 5


def test_tuning_through_the_solver_improves_a_dictionary(cli, solos):
    small = [
        "train",
        solos,
        "model=dictionary",
        "model.rank=1",
        "model.seconds=0.8",
        "model.variation.semitones=0",
    ]
    cli(*small, "-o", "plain")
    cli(*small, "model.epochs=2", "model.mixtures=40", "model.variation.reverberant=0")
    assert score("run") > score("plain") + 1


def test_a_grouping_network_trains_and_is_used(cli, solos, take):
    cli("train", solos, "model=grouping", "model.mixtures=3", "model.epochs=20")
    assert metrics()["training_loss"] < 0.6
    cli("separate", take, "grouping.checkpoint=run/model.ckpt")
    with pytest.raises(InputError, match="is of kind affinity"):
        torchsep.separate(read(take).waveform, 16000, checkpoint="run")


@pytest.mark.parametrize(
    "words",
    [
        ["model=grouping", "model.mixtures=2"],
        ["model=refiner", "model.separations=2", "model.width=4", "model.mixtures=4"],
        ["model=masker", "model.sessions=2", "model.hidden=8", "model.mixtures=4"],
    ],
)
def test_a_gpus_path_plays_the_mixtures_as_one_batch(cli, solos, words, monkeypatch):
    sizes, real = [], mixtures.played
    monkeypatch.setattr(
        mixtures, "played", lambda x, *own: sizes.append(len(x[0])) or real(x, *own)
    )
    with torchsep.kernels.use("torch"):
        cli("train", solos, "model.epochs=1", "cache=null", *words)
    assert sizes == [2]
    assert math.isfinite(metrics()["training_loss"])


def test_shipped_models_are_small_carded_and_need_no_lightning(take):
    folder = torchsep.config.bundled("checkpoints")
    assert sum(path.stat().st_size for path in folder.glob("*.ckpt")) < 25e6
    for path in folder.glob("*.ckpt"):
        assert path.stat().st_size < 8e6
        assert path.with_suffix(".md").exists()
        assert torch.load(path, weights_only=True)["format_version"] <= 2
    script = f"""
import sys, torchsep
audio = torchsep.audio.read({str(take)!r})
torchsep.networks.load("notes").classify(audio.waveform, 16000)
print(*torchsep.separate(audio.waveform, 16000, instruments=["surdo", "shaker"]).names)
assert not any("lightning" in name for name in sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["surdo", "shaker"], run.stderr
    assert run.returncode == 0


def test_real_stems_are_named_by_request_and_by_the_classifier(cli, shared):
    takes = [next(shared.glob(f"percussion/*/{take}-*")) for take in ("0277", "0169")]
    cli("mix", *takes, "-o", "duo", "seconds=8")
    for out, word in (("asked", "instruments=[agogo,surdo]"), ("labelled", "label=true")):
        cli("separate", "duo", "-o", out, word)
        for name, take in zip(["surdo", "agogo"], takes, strict=True):
            assert (
                si_sdr(
                    read(f"{out}/duo/{name}.wav").waveform, read(f"duo/{take.stem}.wav").waveform
                )
                > 15
            )


def test_instruments_are_never_silently_ignored(cli, take):
    assert (
        "takes no instruments"
        in cli("separate", take, "method=nmf", "instruments=[surdo]", status=2).err
    )
    assert (
        "'agogô'; this checkpoint knows agogo"
        in cli("separate", take, "instruments=[agogô,surdo]", status=2).err
    )


@pytest.mark.skipif(torch.accelerator.is_available(), reason="there is a GPU")
def test_a_missing_gpu_is_reported_before_any_work(cli, notes):
    assert "use trainer=cpu" in cli("train", notes, "trainer=gpu", status=2).err
    assert not Path("run").exists()
