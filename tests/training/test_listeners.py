"""The networks that listen to whole recordings learn from a user's own labelled recordings."""

import copy
import json
from pathlib import Path

import pytest
import torch

from torchsep import config, kernels
from torchsep.audio import samba, write
from torchsep.audio.synthesis.tones import tones
from torchsep.labels.midi import write_midi
from torchsep.labels.notes import Notes, write_notes
from torchsep.labels.parts import Part
from torchsep.training.optimizers.muon import Muon, orthogonalised
from torchsep.training.recipe import Run

RATE = 22050
QUICK = [
    "model.width=8",
    "model.seconds=1",
    "model.batch_size=2",
    "model.excerpts=8",
    "model.validation=0.34",
]


@pytest.fixture
def labelled(cli):
    for seed in range(3):
        onset = torch.arange(4) * 0.4 + 0.1
        notes = Notes(
            onset, onset + 0.3, 50 + seed + torch.tensor([0, 4, 7, 12]), torch.full((4,), 100)
        )
        tune, drums = tones(notes, 2 * RATE, RATE), samba(seconds=2, sample_rate=RATE, seed=seed)
        for folder in ("takes", f"songs/{seed}"):
            Path(folder).mkdir(parents=True, exist_ok=True)
        write(f"takes/{seed}.wav", tune, RATE)
        Path(f"takes/{seed}.onsets.txt").write_text("".join(f"{time:.2f}\n" for time in onset))
        if seed:
            write_notes(Path(f"takes/{seed}.notes.csv"), notes)
        else:
            write_midi(Path("takes/0.mid"), [Part("", 0, notes.rows())])
        stems = {
            "vocals": tune,
            "drums": drums[0],
            "other": drums[1],
            "mixture": tune + drums.sum(0),
        }
        for name, stem in stems.items():
            write(f"songs/{seed}/{name}.wav", stem.expand(2, -1), RATE)


@pytest.mark.parametrize(
    ("model", "data", "use"),
    [
        ("transcriber", "takes", "transcribe takes/0.wav checkpoint=run"),
        ("onsets", "takes", "onsets takes/0.wav detector.checkpoint=run"),
        ("vocals", "songs", "separate songs/0 checkpoint=run"),
    ],
)
def test_a_network_learns_and_its_command_takes_it(cli, labelled, model, data, use):
    cli("train", data, f"model={model}", *QUICK, "model.epochs=1", "learning_rate=0", "-o", "idle")
    cli("train", data, f"model={model}", *QUICK, "model.epochs=6", "learning_rate=0.04")
    idle, trained = (json.loads(Path(run, "metrics.json").read_text()) for run in ("idle", "run"))
    assert trained["loss"] < idle["loss"] - 0.1 * abs(idle["loss"])
    cli(*use.split())


def write_duets(*seconds):
    for seed, own in enumerate(seconds):
        onset, folder = torch.arange(6) * 0.4 + 0.1, Path(f"duets/{seed}")
        lines = [
            Notes(
                onset,
                onset + 0.35,
                low + seed + torch.tensor([0, 4, 7, 5, 2, 0]),
                torch.full((6,), 100),
            )
            for low in (48, 66)
        ]
        stems = {name: tones(x, own * RATE, RATE) for name, x in zip("ab", lines, strict=True)}
        stems["drums"] = samba(seconds=own, sample_rate=RATE).sum(0) / 3
        folder.mkdir(parents=True)
        for name, stem in {**stems, "mixture": sum(stems.values())}.items():
            write(folder / f"{name}.wav", stem, RATE)
        write_midi(
            folder / "notes.mid",
            [Part(n, 0, own.rows()) for n, own in zip("ab", lines, strict=True)],
        )


@pytest.mark.parametrize(("model", "measure"), [("players", "accuracy"), ("mask_refiner", "SDR")])
def test_the_networks_for_ensembles_learn_and_auto_takes_them(cli, model, measure):
    write_duets(3, 3)
    words = [*QUICK[:4], "model.seconds=2", "model.epochs=5", "learning_rate=0.03"]
    cli("train", "duets", f"model={model}", *words)
    cli(
        "train",
        "duets",
        f"model={model}",
        *words,
        "model.epochs=1",
        "learning_rate=0",
        "-o",
        "idle",
    )
    idle, trained = (json.loads(Path(run, "metrics.json").read_text()) for run in ("idle", "run"))
    assert trained["loss"] < idle["loss"] - 0.1 * abs(idle["loss"])
    assert trained[measure] >= idle[measure]
    cli("separate", "duets/0", f"method.pitched.{model}=run")


@pytest.mark.parametrize("model", ["players", "mask_refiner"])
def test_a_padded_batch_is_described_as_each_recording_is_alone(cli, model, device):
    write_duets(4, 3)
    recipe = config.instantiate(config.settled("train", {"model": model}, ())["model"])
    examples = recipe.find([Path("duets")], Path("run"))
    with kernels.use("torch"):
        together = recipe.recordings(
            examples, Run(examples, [], {}, {}, Path(), torch.device(device))
        )
    for example, found in zip(examples, together, strict=True):
        for name, alone in vars(recipe.prepare(example)).items():
            assert getattr(found, name).shape == alone.shape
            gap = abs(getattr(found, name).astype(float) - alone).mean()
            assert gap <= 0.01 * abs(alone.astype(float)).mean(), name


def test_notes_that_name_no_player_are_refused(cli, labelled):
    (error,) = cli("train", "takes", "model=players", status=1).errors
    assert "1.notes.csv: it does not say who plays" in error


def test_the_shipped_network_can_be_tuned_in_mixed_precision(cli, labelled):
    words = [
        "model.start=transcriber",
        "model.epochs=1",
        "model.excerpts=2",
        "learning_rate=1e-5",
        "trainer.precision=16-mixed",
    ]
    cli("train", "takes", "model=transcriber", *QUICK, *words)
    assert json.loads(Path("run/metrics.json").read_text())["loss"] < 2


def test_recordings_without_labels_and_bad_labels_are_named(cli, labelled):
    Path("takes/1.notes.csv").write_text("onset,offset,midi\n1,0.5,60\n")
    assert "1.notes.csv, line 2" in cli("train", "takes", "model=transcriber", status=1).errors[0]
    Path("takes/1.notes.csv").unlink()
    assert "1.wav: no labels" in cli("train", "takes", "model=transcriber", status=1).errors[0]
    assert "no songs" in cli("train", "takes", "model=vocals", status=1).errors[0]


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
def test_muon_evens_out_the_singular_values(shape):
    values = torch.linalg.svdvals(
        orthogonalised(torch.randn(shape) * torch.linspace(0.1, 1, shape[1]))
    )
    assert 0.6 < values.min() <= values.max() < 1.3


def test_muon_goes_on_from_its_stored_state():
    def step(layer, optimizer):
        layer(torch.ones(1, 8, 3)).square().sum().backward()
        optimizer.step()
        optimizer.zero_grad()

    layers = [torch.nn.Conv1d(8, 8, 3) for _ in range(2)]
    first, second = (Muon(layer.parameters(), lr=0.01, weight_decay=0.1) for layer in layers)
    step(layers[0], first)
    layers[1].load_state_dict(layers[0].state_dict())
    second.load_state_dict(copy.deepcopy(first.state_dict()))
    step(layers[0], first)
    step(layers[1], second)
    torch.testing.assert_close(layers[0].state_dict(), layers[1].state_dict())
