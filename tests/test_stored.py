"""Files that earlier releases wrote. Add to them, and never rewrite them.

A checkpoint is called ``<kind>-<format or release>.ckpt``. ``computed.npz`` holds what release
0.3.4 made of `AUDIO` with each, or for a later one what its own release did.
"""

from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

import torchsep
from torchsep.analysis import Transcriber
from torchsep.analysis.strokes import StrokeDetector
from torchsep.batch.results import read_record
from torchsep.features.timbre.note_descriptors import FEATURES
from torchsep.networks import load
from torchsep.networks.affinity import PAIR_FEATURES, SINGLE_FEATURES
from torchsep.networks.checkpoint import Model
from torchsep.separation import Pretrained

STORED = Path(__file__).with_name("stored")
CHECKPOINTS = sorted(STORED.glob("*.ckpt"))
RATE = 16000
AUDIO = (
    torchsep.audio.chorale(seconds=2, sample_rate=RATE).sum(0)
    + torchsep.audio.samba(seconds=2, sample_rate=RATE).sum(0) / 4
)


NETWORKS = {
    "own_separator": lambda: nn.Conv1d(1, 2, 3, padding=1),
    "own_classifier": lambda: nn.Sequential(nn.Flatten(), nn.Linear(160, 2)),
}


def opened(path):
    return load(path, network=NETWORKS.get(path.stem.partition("-")[0], lambda: None)())


def stems(*overrides, **settings):
    """One stem less another, since an untrained network gives each about half of the mixture."""
    audio = torchsep.separate(AUDIO, RATE, overrides=overrides, **settings).audio
    return audio[0] - audio[1]


def wave(*shape):
    return torch.arange(torch.Size(shape).numel()).sin().view(shape)


def computed(path):
    """What this checkpoint gives, thinned to a few hundred numbers."""
    match path.stem.partition("-")[0]:
        case "affinity":
            shares = torch.full((1, 6), 1 / 6)
            found = load(path)(wave(1, 6, SINGLE_FEATURES), wave(1, 6, 6, PAIR_FEATURES), shares)
        case "players":
            rows = torch.tensor([[[n / 2, n / 2 + 0.7, 30 + 5 * n % 19, -n / 4] for n in range(9)]])
            found = load(path)(rows, wave(1, 9, FEATURES), torch.tensor([2]))[0]
        case "dictionary" | "masker" | "refiner" | "stems" | "vocals":
            found = stems(checkpoint=path, sources=2)
        case "mender":
            found = stems(f"method.pitched.mask_refiner='{path}'", method="pitched", sources=2)
        case "transcriber":
            found = Transcriber(path, tuning=440).roll(AUDIO, RATE).sounding
        case "onsets":
            found = torchsep.onsets(AUDIO, RATE, overrides=[f"detector.checkpoint='{path}'"])
            found = found.strength
        case "live":
            found = torchsep.stream(RATE, 1, checkpoint=path)(AUDIO).diff(dim=0)
        case "beats":
            found = torchsep.beats(AUDIO, RATE, checkpoint=path).pulse.beat.diff()
        case "strokes":
            found = StrokeDetector(path)(
                AUDIO.unfold(-1, 6400, 6400).transpose(0, 1), RATE
            ).struck.diff()
        case "own_separator":
            found = Pretrained(NETWORKS["own_separator"](), checkpoint=path)(AUDIO, RATE).audio[0]
        case "own_classifier":
            found = opened(path).classify(AUDIO, RATE).probabilities.log()
        case _:
            found = torchsep.classify(AUDIO, RATE, checkpoint=path).probabilities.log()
    return found.flatten()[:: 1 + found.numel() // 300]


def test_every_kind_is_stored():
    assert {opened(path).kind for path in CHECKPOINTS} == set(Model.kinds)


@pytest.mark.parametrize("path", CHECKPOINTS, ids=lambda path: path.stem)
def test_a_checkpoint_opens_whole_and_computes_what_it_did(path):
    model, content = opened(path), torch.load(path, weights_only=True)
    assert model.settings == content["settings"]
    assert_close([*model.state_dict().values()], [*content["state"].values()])
    before = torch.from_numpy(np.load(STORED / "computed.npz")[path.stem])
    assert (computed(path) - before).norm() < 5e-3 * before.norm()


def test_a_manifest_opens():
    record = read_record(STORED / "manifest-1.json")
    assert record["stems"] == {"harmonic": "harmonic.wav", "percussive": "percussive.wav"}
