"""Each measure of a sound's fine grain moves as the physics says."""

import torch
from torch.testing import assert_close

from torchsep.dsp.stft import magnitude
from torchsep.features.timbre import fine_structure
from torchsep.features.timbre.frames import HarmonicFrames, weigh
from torchsep.networks.classification.ensemble import SUMMARY, describe
from torchsep.networks.classification.windows import WINDOW

TIME, ORDERS = torch.arange(WINDOW) / 16000, torch.arange(1.0, 17)[:, None]


def tone(stiffness=0.0, attack=0.01):
    hertz = 220 * ORDERS * (1 + stiffness * ORDERS.square()).sqrt()
    envelope = ((TIME - 0.3) / attack).clamp(0, 1)
    return (torch.sin(2 * torch.pi * hertz * TIME) / ORDERS).sum(0) * envelope


def test_a_description_is_finite_and_does_not_depend_on_the_level():
    x = tone() + 0.01 * torch.randn(WINDOW)
    loud, soft, silent = describe(HarmonicFrames(), torch.stack([x, x / 1024, 0 * x]))
    assert loud.shape == (SUMMARY,)
    assert_close(loud, soft, rtol=0, atol=1e-3)
    assert silent.isfinite().all()


def test_a_stiff_string_has_sharp_partials_whose_phases_drift():
    frames = HarmonicFrames()(torch.stack([tone(), tone(stiffness=2e-4)]))
    weights = weigh(frames)
    lines = fine_structure._lines(magnitude(frames.spectrum), frames.spacing, weights)[0]
    assert lines.view(2, -1, 9)[0, 4].argmax() == 4 < lines.view(2, -1, 9)[1, 4].argmax()
    locked, drifting = fine_structure._locking(frames.spectrum, frames.spacing, weights.held)[0]
    assert locked.min() > 0.9 > 0.5 > drifting[-1]


def test_an_attack_of_2_ms_is_told_from_one_of_30():
    x = torch.stack([tone(attack=0.002), tone(attack=0.03)])
    quick, slow = fine_structure._bite(x, weigh(HarmonicFrames()(x)).loud)[-4]
    assert (quick > 1.3 * slow)[:3].all()
