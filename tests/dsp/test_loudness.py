import pytest
import torch

from torchsep.dsp.loudness import loudness


@pytest.mark.parametrize("rate", [44100, 48000])
def test_the_standards_tone_and_its_gate(rate):
    tone = torch.sin(2 * torch.pi * 997 * torch.arange(20 * rate, dtype=torch.double) / rate)[None]
    assert loudness(tone, rate) == pytest.approx(-3.01, abs=0.02)
    assert loudness(torch.cat([tone, tone / 100], 1), rate) == pytest.approx(-3.01, abs=0.1)
