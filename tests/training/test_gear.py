"""The cheap microphones that the default classifier learns through."""

import torch
from torch.testing import assert_close

from torchsep.training.classification.gear import through_cheap_gear


def test_each_row_gets_its_own_noise_and_keeps_its_tone(device):
    tone = torch.sin(2 * torch.pi * 1000 / 16000 * torch.arange(16000.0, device=device))

    def heard(level):
        generator = torch.Generator(device).manual_seed(0)
        return through_cheap_gear(level * tone.expand(64, -1), 16000, generator)

    power = torch.fft.rfft(heard(1)).abs().square()
    shares = power[:, 1000] / power.sum(1)
    assert 0.5 < shares.min() < 0.95
    assert shares.max() > 0.999
    assert_close(heard(1).square().mean(1), torch.ones(64, device=device))
    assert_close(heard(1e-3), heard(1), rtol=0, atol=1e-4)
