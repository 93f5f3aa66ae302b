"""Several microphones in a room."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsep
from torchsep import InputError, kernels
from torchsep.audio import chorale, read, write
from torchsep.dsp import STFT
from torchsep.factor import ILRMA, FastMNMF
from torchsep.factor.spatial import Observations
from torchsep.metrics import si_sdr
from torchsep.separation.microphones.channels import quadrature
from torchsep.separation.parts import Mixture

RATE = 8000
MODELS = {"ilrma": ILRMA(2, 6), "fastmnmf": FastMNMF(3, 2, 6)}


def heard(solos, channels=2):
    """Each source with its own delays, and a few early echoes."""
    generator = torch.Generator().manual_seed(0)
    responses = 0.03 * torch.randn(len(solos), channels, 60, generator=generator)
    for index, own in enumerate(responses):
        for channel, response in enumerate(own):
            response[10 + (3 - 6 * index) * channel % 40] = 1
    size = solos.shape[-1]
    spectra = torch.fft.rfft(solos, size + 60) * torch.fft.rfft(responses, size + 60)
    return torch.fft.irfft(spectra, size + 60)[..., :size]


def bursts(seconds):
    """Two noises, which only their places and their timing tell apart."""
    envelopes = torch.rand(2, 1, 4 * seconds).repeat_interleave(RATE // 4, -1) ** 4
    return 0.1 * envelopes * torch.randn_like(envelopes)


def best(stems, sources):
    return max(si_sdr(own, sources).min() for own in (stems, stems.flip(0)))


def test_fastmnmf_keeps_its_start_and_takes_more_components_where_microphones_stand_apart():
    solos = STFT(128, 64)(bursts(4)[:, 0])
    apart, together = (solos + leak * solos.flip(0) for leak in (0.1, 0.9))
    used = FastMNMF(2, None, 4)(torch.stack([apart, together])).H.any(-1).sum(-1)
    assert used.tolist() == [[32, 32], [8, 8]]
    images = FastMNMF(2, None, 20)(apart).images()
    assert (images[0, 0] - solos[0]).norm() < 0.3 * (apart[0] - solos[0]).norm()


def test_powers_and_source_steering_follow_their_formulas():
    x, Q = (
        torch.randn(1, 3, 4, 50, dtype=torch.cdouble),
        torch.randn(1, 4, 3, 3, dtype=torch.cdouble),
    )
    seen, y = Observations(x), Q @ x.transpose(1, 2) / x.abs().square().mean().sqrt()
    assert_close(seen.powers(Q), y.abs().square().transpose(1, 2), rtol=0, atol=1e-3)
    precisions = 0.1 + torch.rand(1, 3, 4, 50, dtype=torch.double)
    costs = []
    for _ in range(5):
        fit = (seen.powers(Q) * precisions).mean(-1).sum()
        costs.append(float(fit - 2 * Q.det().abs().log().sum()))
        Q = seen.steered(Q, precisions)
    assert costs == sorted(costs, reverse=True)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_images_sum_to_the_input_and_ignore_level_neighbours_and_padding(model, device):
    x = torch.randn(2, 2, 9, 40, dtype=torch.cdouble, device=device).requires_grad_()
    mask = torch.arange(40, device=device) < torch.tensor([[40], [25]], device=device)
    images = model(x, mask=mask).images()
    assert_close(images.sum(1), x)
    assert_close(
        1e-5 * images[1, ..., :25], model(1e-5 * x[1, ..., :25]).images(), rtol=1e-4, atol=1e-11
    )
    assert torch.autograd.grad(images[:, 0].abs().square().sum(), x)[0].isfinite().all()


@pytest.mark.parametrize("channels", [2, 3])
def test_the_kernel_of_ilrma_equals_plain_torch(channels):
    x = torch.randn(2, channels, 70, 83, dtype=torch.cfloat)
    mask, model = torch.arange(83) < torch.tensor([[83], [50]]), ILRMA(3, 7)

    def both():
        fit = model(x, mask=mask)
        return fit.images(), model(x.flip(-1), places=fit).images()

    with kernels.use("torch"):
        plain = both()
    assert_close(both(), plain, rtol=0, atol=1e-3)


@pytest.mark.parametrize("method", MODELS)
def test_it_scores_as_pyroomacoustics_does(method):
    bss = pytest.importorskip("pyroomacoustics").bss
    sources, stft = heard(bursts(6)), STFT(512, 128)
    keys = ["method.rank=2", "method.iterations=30", "method.framing.seconds=0.064"]
    ours = torchsep.separate(sources.sum(0), RATE, method, overrides=keys).audio
    x = stft(sources.sum(0)).permute(2, 1, 0).cdouble().numpy()
    np.random.seed(0)
    y = bss.ilrma(x, n_iter=30, n_components=2, proj_back=False)
    y *= bss.projection_back(y, x[..., 0]).conj()
    theirs = stft.inverse(torch.from_numpy(y).permute(2, 1, 0), length=6 * RATE)[:, None].float()
    assert best(ours[:, :1], sources[:, :1]) > best(theirs, sources[:, :1]) - 1 > 5


@pytest.mark.parametrize("method", [*MODELS, "auto"])
def test_equal_silent_and_resting_channels_give_finite_stems(method):
    a, b = heard(bursts(3)).sum(0)
    rests = torch.arange(len(a)) < RATE // 2
    x = torch.stack([torch.stack(own) for own in ((a, a, b), (a, 0 * a, b), (a * rests,) * 3)])
    keys = ["method.microphones.threshold=0" if method == "auto" else "method.iterations=40"]
    stems = torchsep.separate(x, RATE, method, overrides=keys).audio
    assert_close(stems.sum(1), x, rtol=0, atol=1e-4)


def test_too_few_microphones_get_a_line_that_names_a_method_that_would_do():
    with pytest.raises(InputError, match=r"mono.*method=auto"):
        torchsep.separate(torch.randn(1, 900), RATE, "fastmnmf")
    with pytest.raises(InputError, match="method=fastmnmf"):
        torchsep.separate(torch.randn(2, 900), RATE, "ilrma", 3)


@pytest.mark.parametrize("method", MODELS)
def test_in_a_long_recording_each_source_stays_in_its_stem(cli, method):
    solos = bursts(20)
    solos[0, :, 6 * RATE : 13 * RATE] = 0
    write("long.wav", (sources := heard(solos)).sum(0), RATE)
    keys = ["method.iterations=30", "method.rank=2", "method.framing.seconds=0.064"]
    cli("separate", "long.wav", f"method={method}", *keys, "long.seconds=8", "long.piece=4")
    stems = torch.stack([read(f"out/long/source_{n}.wav").waveform for n in (1, 2)])
    ends = slice(6 * RATE), slice(13 * RATE, None)
    assert any(
        all(si_sdr(own[..., end], sources[..., end]).min() > 3 for end in ends)
        for own in (stems, stems.flip(0))
    )


def test_auto_uses_the_microphones_and_leaves_a_panned_mix_alone():
    solos = chorale(["clarinet", "violin"], seconds=6, sample_rate=RATE)
    sources = heard(solos)
    plain = torchsep.separate(sources.sum(0), RATE, overrides=["method.microphones=null"])
    joined = torchsep.separate(sources.sum(0), RATE)
    assert (plain.route, joined.route) == ("pitched", "pitched+microphones")
    assert best(joined.audio, sources) > best(plain.audio, sources) + 2
    panned = (solos * torch.tensor([[1.0, 0.2], [0.4, -1.0]])[..., None]).sum(0)
    assert quadrature(Mixture(panned[None], RATE)) < 0.1


@pytest.mark.parametrize("widen", ["haas", "side"])
def test_a_widened_song_is_no_recording_by_microphones(widen):
    solos = chorale(["clarinet", "violin"], seconds=3, sample_rate=RATE)
    x = solos.sum(0)[0] + 0.01 * torch.randn(3 * RATE, generator=torch.Generator().manual_seed(0))
    late = x.roll(RATE * 12 // 1000)
    wide = torch.stack([x, late] if widen == "haas" else [x + late / 2, x - late / 2])
    assert quadrature(Mixture(wide[None], RATE)) > 0.25
    assert torchsep.separate(wide, RATE, overrides=["route=song"]).route == "song"


def test_many_microphones_at_a_high_rate_are_refined_and_sum_to_the_input():
    sources = heard(chorale(["clarinet", "violin"], seconds=2.5, sample_rate=24000), channels=9)
    keys = ["route=pitched", "method.microphones.iterations=6"]
    stems = torchsep.separate(x := sources.sum(0), 24000, sources=2, overrides=keys)
    plain = torchsep.separate(x, 24000, sources=2, overrides=[keys[0], "method.microphones=null"])
    torch.testing.assert_close(stems.audio.sum(0), x, atol=1e-4, rtol=0)
    assert best(stems.audio, sources) > best(plain.audio, sources)
