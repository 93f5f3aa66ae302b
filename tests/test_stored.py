"""Files in every released format version. Add to them, and never rewrite them."""

from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from torchsep.batch.results import read_record
from torchsep.networks import load
from torchsep.networks.checkpoint import FORMAT_VERSION, Model

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("kind", Model.kinds)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_checkpoint_opens_whole(kind, version):
    path = STORED / f"{kind}-{version}.ckpt"
    model, content = load(path), torch.load(path, weights_only=True)
    assert model.settings == content["settings"]
    assert_close(dict(model.state_dict()), content["state"])


def test_a_manifest_opens():
    record = read_record(STORED / "manifest-1.json")
    assert record["stems"] == {"harmonic": "harmonic.wav", "percussive": "percussive.wav"}
