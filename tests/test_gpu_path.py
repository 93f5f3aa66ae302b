"""What a GPU would get, seen on a CPU with ``kernels=torch``."""

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import torchsep
from benchmarks.operations import RATE, WORK, counted, recording
from torchsep import analysis, config, dsp
from torchsep.dsp.resample import resample
from torchsep.networks import load
from torchsep.separation.methods import build_separator
from torchsep.separation.parts import Mixture

LENGTHS = (40000, 33333, 21001)


@pytest.fixture(scope="module")
def batch():
    kinds = "chorale", "samba", "chorale"
    items = [recording(kind, 2.5, seed).expand(2, -1) for seed, kind in enumerate(kinds)]
    items[2] = recording("chorale", 2.5, 2).expand(2, -1) + items[1]
    return torch.stack([x * (torch.arange(40000) < n) for x, n in zip(items, LENGTHS, strict=True)])


@pytest.mark.parametrize("work", [name for name in WORK if "microphones" not in name])
def test_four_files_cost_at_most_twice_one(work):
    command, kind, settings = WORK[work]
    if settings.get("method") in ("ilrma", "fastmnmf"):
        settings = settings | {"method.iterations": 5}
    one, four = (counted(command, kind, settings, files, seconds=2) for files in (1, 4))
    assert four[0] <= 2 * one[0]
    assert four[1] <= 2 * one[1] + 4  # each file's notes or labels are read as they are written


@pytest.mark.parametrize("kind", ["Transcriber", "LearnedOnsets", "HarmonicPitch"])
def test_curves_do_not_depend_on_padding(batch, kind):
    module = getattr(analysis, kind)()
    listen = getattr(module, "roll", module)
    together = listen(batch, RATE, lengths=LENGTHS)
    for item, frames in enumerate(module.count_frames(LENGTHS, RATE)):
        for name, alone in vars(listen(batch[item, :, : LENGTHS[item]], RATE)).items():
            if torch.is_tensor(alone):
                own = getattr(together, name)[item, ..., :frames]
                assert_close(own, alone, rtol=1e-3, atol=0.02)


def test_labels_do_not_depend_on_padding(batch):
    network = load("instruments")
    together = network.classify(batch, RATE, lengths=LENGTHS).probabilities
    for own, x, length in zip(together, batch, LENGTHS, strict=True):
        assert_close(own, network.classify(x[:, :length], RATE).probabilities, rtol=0, atol=1e-3)


@pytest.mark.parametrize(("method", "sources"), [("auto", 4), ("pitched", 2), ("vocals", 2)])
def test_stems_do_not_depend_on_padding_or_on_the_kernels(batch, method, sources):
    settings = config.compose("separate", {"method": method, "sources": sources})
    separator = build_separator(config.resolved(settings))
    with torchsep.kernels.use("torch"):
        together = separator.split(Mixture(batch, RATE, lengths=LENGTHS)).render()
    for own, x, length in zip(together, batch, LENGTHS, strict=True):
        alone = separator.split(Mixture(x[None, :, :length], RATE)).render()[0]
        assert (own[..., :length] - alone).norm() < 0.01 * alone.norm()


def test_the_resampler_and_the_cqt_are_no_convolutions_that_tf32_could_round():
    class Refusing(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            assert "conv" not in function.__name__
            return function(*args, **kwargs or {})

    with Refusing():
        assert resample(torch.randn(2, 900), 48000, 16000).shape == (2, 300)
        assert dsp.CQT(8000, f_min=500, hop=64)(torch.randn(900)).is_complex()
