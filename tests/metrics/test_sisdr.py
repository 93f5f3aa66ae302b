import math

import pytest
import torch
from torch.testing import assert_close

from torchsep.metrics import si_sdr
from torchsep.metrics.matching import match_stems


@pytest.mark.parametrize("level", [1e-6, 1, -30])
def test_follows_the_formula_at_any_scale(level, device):
    reference = torch.randn(3, 2, 500, device=device)
    estimate = reference + 0.3 * torch.randn_like(reference)
    e, r = estimate.flatten(1), reference.flatten(1)
    target = r * ((e * r).sum(1) / (r * r).sum(1))[:, None]
    expected = 20 * (target.norm(dim=1) / (e - target).norm(dim=1)).log10()
    assert_close(si_sdr(level * estimate, reference), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(("gain", "reference_gain"), [(0, 1), (1, 0), (0, 0), (1, 1)])
def test_is_a_finite_loss_for_silent_and_perfect_estimates(gain, reference_gain):
    x = torch.randn(1, 100)
    estimate = (gain * x).requires_grad_()
    score = si_sdr(estimate, reference_gain * x)
    score.backward()
    assert estimate.grad.isfinite().all()
    assert 100 < score < 140 if gain and reference_gain else -140 < score < -100


def test_stems_are_matched_by_name_first_and_then_by_score():
    sources = torch.randn(4, 1, 1000)
    sources[3] = 0
    stems = sources[[1, 0]] + 0.1 * torch.randn(2, 1, 1000)
    blind = match_stems(stems, ["x", "y"], sources, list("abcd"))
    assert [match.stem for match in blind] == [1, 0, None, None]
    assert blind[2].si_sdr == -30
    assert math.isnan(blind[3].si_sdr)
    assert match_stems(stems, ["A", "y"], sources, list("abcd"))[0].stem == 0
