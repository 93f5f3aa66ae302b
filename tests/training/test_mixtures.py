"""Mixtures of solos are drawn on the host, and played in batches on the device."""

from pathlib import Path
from random import Random

import pytest
import torch

from torchsep.training.examples import Example
from torchsep.training.separation.mixtures import Mixer, played

RATE = 8000


def mixer(solos, **settings):
    examples = [Example(Path(f"{name}.wav"), name) for name in solos]
    return Mixer(examples, [*solos.values()], RATE, **settings)


@pytest.mark.parametrize("stereo", [0, 1])
def test_each_source_is_its_instrument_at_the_drawn_speed_and_one_level(stereo, device):
    hertz, time = {"low": 300, "middle": 700, "high": 1600}, torch.arange(2 * RATE) / RATE
    solos = {name: torch.sin(2 * torch.pi * own * time) for name, own in hertz.items()}
    takes, labels = mixer(solos, level_db=0, stereo=stereo).draw(Random(0), 5, 1, batch=6)
    sources = played([own.to(device) for own in takes], RATE, RATE).cpu()
    assert sources.shape == (6, 3, 1 + stereo, RATE)
    expected = torch.tensor([[hertz[name] for name in own] for own in labels]) * takes[1]
    assert (torch.fft.rfft(sources).abs().sum(2).argmax(-1) - expected).abs().max() < 2
    torch.testing.assert_close(sources.square().mean((2, 3)).sqrt(), torch.full((6, 3), 0.05))


@pytest.mark.parametrize("reverberant", [0, 1])
def test_only_a_room_gives_a_click_a_tail(reverberant):
    click = (torch.arange(RATE) == 100).float()
    own = mixer({"click": click}, semitones=0, colour_db=0, reverberant=reverberant)
    takes = own.draw(Random(0), 1, 1, batch=8)[0]
    power = played(takes, RATE, RATE, "seed").square()
    tails = power[..., 400:-400].sum(-1) / power.sum(-1)
    assert (tails > 0.01).all() if reverberant else (tails < 1e-4).all()
    assert played(takes, RATE, RATE, "seed").square().equal(power)
