import pytest
import torch
from torch.testing import assert_close

from torchsep import InputError
from torchsep.audio import read
from torchsep.metrics import bss_eval, bss_eval_sources, bss_eval_windowed
from torchsep.metrics.museval import museval_bss_eval, museval_metrics


def spoil(reference):
    others = 0.2 * reference.roll(1, -3).flip(-2) + 0.1 * reference.roll(3, -1)
    return (reference + others + 0.05 * reference.std() * torch.randn_like(reference)).tanh()


def assert_scores_close(ours, theirs, atol=0.01):
    for name, values in vars(theirs).items():
        assert_close(getattr(ours, name).cpu().double(), values.double(), rtol=0, atol=atol)


@pytest.mark.parametrize(("window", "hop"), [(4000, 4000), (5001, 1500), (99999, 99999)])
@pytest.mark.parametrize("channels", [1, 2])
def test_v4_agrees_with_museval(window, hop, channels, device):
    reference = torch.randn(3, channels, 20000).cumsum(-1) / 300
    estimate = spoil(reference)
    ours = bss_eval(estimate.to(device), reference.to(device), window, hop, taps=64)
    assert_scores_close(ours, museval_bss_eval(estimate, reference, window, hop, taps=64), 1e-3)


def test_v4_agrees_with_museval_on_music(shared):
    stems = [read(shared / "band" / "punk" / f"{name}.flac").waveform for name in ("bass", "drums")]
    reference = torch.stack([stem[0, : 14 * 44100].view(2, -1) for stem in stems])
    estimate = spoil(reference)
    assert_scores_close(
        bss_eval(estimate, reference), museval_bss_eval(estimate, reference, 44100, 44100)
    )


def test_v3_agrees_with_musevals_source_measures():
    reference = torch.randn(2, 1, 40000, dtype=torch.float64).cumsum(-1) / 300
    estimate = spoil(reference)
    sdr, sir, sar, _ = museval_metrics().bss_eval_sources(
        reference[:, 0].numpy(), estimate[:, 0].numpy(), False
    )
    ours = bss_eval_sources(estimate, reference)
    for own, theirs in ((ours.sdr, sdr), (ours.sir, sir), (ours.sar, sar)):
        assert_close(own, torch.from_numpy(theirs).flatten(), rtol=0, atol=1e-3)


def test_panned_mono_sources_score_as_the_mono_ones():
    mono, pans = torch.randn(3, 1, 9000), torch.tensor([[1, 0], [0.6, 0.8], [0.5, 0.5]])[..., None]
    estimate = mono + 0.3 * mono.roll(1, 0) + 0.1 * torch.randn_like(mono)
    panned = bss_eval(estimate * pans, mono * pans, 3000, 3000, taps=32)
    assert_scores_close(panned, bss_eval(estimate, mono, 3000, 3000, taps=32))


def test_pure_tones_and_twin_sources_stay_finite():
    tone = torch.sin(torch.arange(20000).double() / 10) * torch.hann_window(20000)
    reference = torch.stack([tone, tone, tone.flip(0)])[:, None]
    assert all(x.isfinite().all() for x in vars(bss_eval(spoil(reference), reference)).values())


def test_silence_touches_only_its_own_source():
    reference = torch.randn(3, 2, 6000)
    estimate = spoil(reference)
    before = bss_eval(estimate, reference, 2000, 2000, taps=16)
    estimate[0], reference[2] = 0, 0
    after = bss_eval(estimate, reference, 2000, 2000, taps=16)
    assert not after.sdr[0].any()
    assert_close(after.sdr[1], before.sdr[1])
    assert after.sdr[2].isnan().all()
    assert after.sir[1].isfinite().all()


def test_a_batch_equals_a_loop_at_any_level():
    reference = torch.randn(2, 2, 2, 3000)
    estimate, level = spoil(reference), torch.tensor([1, 1e-6]).view(2, 1, 1, 1)
    together = bss_eval(level * estimate, level * reference, 1000, 500, taps=16)
    assert_close(together.sir[1], bss_eval(estimate[1], reference[1], 1000, 500, taps=16).sir)


def test_gradient():
    reference = torch.randn(2, 2, 60, dtype=torch.float64)
    estimate = spoil(reference).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: bss_eval(x, reference, 30, 30, taps=3).sir, estimate, fast_mode=True
    )


def test_windowed_curves_show_a_burst_of_interference():
    reference = torch.randn(2, 1, 80000)
    estimate = reference + 0.1 * torch.randn_like(reference)
    estimate[0, :, 40000:44000] += reference[1, :, 40000:44000]
    curves = bss_eval_windowed(estimate, reference, 8000, taps=8)
    assert curves.sdr.shape == (2, 39)
    assert curves.sdr[0].argmin() == 20
    assert curves.sdr[0, 20] == pytest.approx(0, abs=0.5)
    assert_close(curves.sdr[1], torch.full((39,), 20.0), rtol=0, atol=0.7)


def test_shapes_must_match():
    with pytest.raises(InputError, match="one shape"):
        bss_eval(torch.ones(2, 1, 9), torch.ones(2, 1, 8))
