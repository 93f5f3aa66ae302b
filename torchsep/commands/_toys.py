"""Data and settings with which each kind of model trains for a few steps."""

from pathlib import Path
from typing import Any

import torch

from torchsep.audio import samba, write
from torchsep.audio.synthesis.tones import tones
from torchsep.labels.notes import Notes, write_notes

_RATE = 16000
_EXCERPTS = {"width": 8, "seconds": 1, "batch_size": 2, "excerpts": 6, "validation": 0}
_MIXTURES = {"mixtures": 6, "batch_size": 2, "seconds": 0.75}
_ENSEMBLE = {"members": 2, "width": 8, "windows": 256, "map_width": 2, "map_epochs": 1}
_STEMS = {"n_fft": 512, "hop": 256, "bands": [[64, 4]], "low_width": 4}
_LAYERS = [{"_target_": "torch.nn.Flatten"}, {"_target_": "torch.nn.Linear", "_args_": [160, 2]}]
_NETWORK = {"_target_": "torch.nn.Sequential", "_args_": _LAYERS}
_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "timbre": ("solos", {"variants": 1, "batch_size": 8}),
    "harmonic_mlp": ("solos", {"batch_size": 2}),
    "elman": ("solos", {"batch_size": 8}),
    "ensemble": (
        "solos",
        _ENSEMBLE,
    ),
    "convolutional": ("solos", {"width": 2, "windows": 24, "batch_size": 8}),
    "classifier": ("solos", {"seconds": 0.01, "variants": 0, "network": _NETWORK}),
    "finetune": ("solos", {"variations": 2}),
    "dictionary": ("solos", _MIXTURES | {"rank": 2, "iterations": 5}),
    "masker": ("solos", _MIXTURES | {"sessions": 2, "hidden": 8}),
    "refiner": ("solos", _MIXTURES | {"separations": 1, "width": 4}),
    "grouping": ("solos", {"mixtures": 3, "batch_size": 1, "width": 4}),
    "stems": ("songs", _EXCERPTS | _STEMS),
    **dict.fromkeys(
        ("vocals", "transcriber", "onsets", "players", "mask_refiner", "beats", "strokes"),
        ("songs", _EXCERPTS),
    ),
}
#: For each model, its folder among those of `write_toys`, and its keys.
TRAININGS = {
    name: (
        folder,
        {f"model.{key}": value for key, value in keys.items()}
        | ({} if name == "finetune" else {"model.epochs": 1, "folds": 0}),
    )
    for name, (folder, keys) in _MODELS.items()
}


def write_toys(folder: Path, seed: int) -> None:
    """``solos`` has a folder for each instrument, and ``songs`` tracks with all kinds of labels."""
    for take in range(3):
        for name in ("surdo", "agogo"):
            (solos := folder / "solos" / name).mkdir(parents=True, exist_ok=True)
            audio = samba([name], seconds=2, sample_rate=_RATE, seed=seed + take)[0]
            write(solos / f"{take}.wav", audio, _RATE)
        (song := folder / "songs" / str(take)).mkdir(parents=True)
        onset, part = torch.arange(8) // 2 * 0.4 + 0.1, torch.arange(8) % 2
        keys = 48 + take + 19 * part + torch.arange(8) // 2
        notes = Notes(
            onset, onset + 0.3, keys, 0 * keys + 90, part=part, players=("bass", "vocals")
        )
        stems = {
            name: tones(notes.some(part == i), 2 * _RATE, _RATE)
            for i, name in enumerate(notes.players)
        }
        for name, audio in (*stems.items(), ("mixture", stems["bass"] + stems["vocals"])):
            write(song / f"{name}.wav", audio, _RATE)
        write_notes(song / "notes.csv", notes)
        (song / "onsets.txt").write_text("".join(f"{time:.1f}\n" for time in onset[::2]))
        (song / "beats.txt").write_text("0.1\t1\n0.5\t2\n0.9\t1\n1.3\t2\n")
        (song / "drums.csv").write_text("0.1,kick\n0.5,snare\n")
