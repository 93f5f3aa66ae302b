"""Fake CUDA tensors raise on a device mismatch and on any read by the host."""

from contextlib import nullcontext

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensor, FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from torchsep import analysis, config, dsp, factor
from torchsep.factor.guided import guided_images
from torchsep.features.timbre.note_descriptors import describe_batch
from torchsep.labels.notes import Notes
from torchsep.metrics import bss_eval, bss_eval_windowed, si_sdr
from torchsep.networks import load
from torchsep.separation import Pitched
from torchsep.separation.masking import Spectrum
from torchsep.separation.methods import build_separator
from torchsep.separation.parts import Mixture
from torchsep.separation.pitched.mask_refinement import Draft, assigned

pytestmark = pytest.mark.skipif(torch.version.cuda is None, reason="needs a CUDA build of torch")

stft = dsp.STFT(64, 16)
few = {"iterations": 2, "sparsity": 0.1, "continuity": 0.1, "extrapolate": True}
CALLS = {
    "stft": lambda x: stft.inverse(stft(x)),
    "median": dsp.MedianFilter(5),
    "hpss": lambda x: dsp.HPSS(5, 5, margin=2)(stft(x)).residual,
    "masks": lambda x: dsp.WienerMasks()(stft(x).abs()),
    "octave": dsp.OctaveBank(3),
    "cqt": dsp.CQT(8000, f_min=500, hop=64),
    "griffin_lim": lambda x: dsp.GriffinLim(iterations=2)(stft(x), stft, 100),
    "rtisi": lambda x: dsp.RTISI(iterations=1, look_ahead=1)(stft(x)[..., :3], stft, 40),
    "nmf": lambda x: factor.NMF(3, 0, init="nndsvd", track_cost=True, **few)(stft(x).abs()).cost,
    "descent": lambda x: factor.NTF(2, beta=2, iterations=2, solver="cd")(stft(x).abs()).W,
    "nmfd": lambda x: factor.NMFD(2, 3, **few)(stft(x).abs(), mask=stft(x).real > 0).W,
    "nmf2d": lambda x: factor.NMF2D(2, 2, 2, **few)(stft(x).abs()).reconstruct(),
    "ntf": lambda x: factor.NTF(2, beta=2, **few)(stft(x).abs()).reconstruct(),
    "cluster_ntf": lambda x: factor.ClusterNTF(4, **few)(stft(x).abs()).reconstruct(),
    "ilrma": lambda x: factor.ILRMA(2, 6)(stft(x)).images(),
    "fastmnmf": lambda x: factor.FastMNMF(3, 2, 6)(stft(x)).images(),
    "guided": lambda x: guided_images(stft(x), stft(x).abs(), iterations=6),
    "bss_eval": lambda x: bss_eval(x, x, 400, 400, taps=8).sir,
    "bss_eval_windowed": lambda x: bss_eval_windowed(x, x, 800, taps=8).sir,
    "fan_chirp": lambda x: dsp.FanChirp(8000, 64, 16, steps=1)(x).spectrogram,
    "log_flux": lambda x: analysis.LogFlux(median=3)(x, 44100).peaks,
    "spectral_flux": lambda x: analysis.SpectralFlux(analysis.CQTSpectra())(x, 44100).peaks,
    "harmonic_pitch": lambda x: analysis.HarmonicPitch(voices=2)(x, 8000).hertz,
    "peak_pitch": lambda x: analysis.PeakPitch()(x, 44100).hertz,
    "si_sdr": lambda x: si_sdr(x, x),
}


@pytest.fixture(autouse=True)
def _no_nvml(monkeypatch):
    """Lightning sets this, and each fake operation would then look for the driver anew."""
    monkeypatch.delenv("PYTORCH_NVML_BASED_CUDA_CHECK", raising=False)


def moved(network):
    for module in network.modules():
        for name, weight in list(module.named_parameters(recurse=False)):
            setattr(
                module, name, torch.nn.Parameter(torch.empty(weight.shape, device="cuda"), False)
            )
        for name, buffer in list(module.named_buffers(recurse=False)):
            setattr(module, name, torch.empty(buffer.shape, dtype=buffer.dtype, device="cuda"))
    return network


class NoFloat64(TorchDispatchMode):
    """Refuses float64 off the host, as Apple's GPU does."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        for x in filter(torch.is_tensor, tree_leaves(result)):
            assert x.is_cpu or x.dtype not in (torch.float64, torch.complex128), function
        return result


def on_fake_cuda(call, float64=False):
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        x = torch.empty(2, 2, 800, device="cuda")
        with nullcontext() if float64 else NoFloat64():
            return call(x)


@pytest.mark.parametrize("name", CALLS)
def test_modules_stay_on_the_device_and_never_wait_for_it(name):
    # BSS Eval needs float64, so `evaluate` runs it on the host in place of such a GPU.
    assert on_fake_cuda(CALLS[name], name.startswith("bss_eval")).device.type == "cuda"


def separated_on_fake_cuda(**keys):
    separator = build_separator(config.settled("separate", keys, ()))

    def separate(x):
        for module in separator.modules():
            if hasattr(module, "iterations"):
                module.iterations = 1
            if isinstance(module, factor.model.FactorModel):
                module.rank = min(module.rank, 6)
            if isinstance(module, torch.nn.LSTM):  # torch's own, which asks the real driver
                module.forward = lambda x, state: (x, state)
        moved(separator)
        return separator(x, 8000, references={"a": x, "b": x}).audio

    return on_fake_cuda(separate)


@pytest.mark.parametrize(
    "method",
    sorted(
        set(config.choices("method"))
        - {"auto", "demucs", "htdemucs", "msst", "pretrained", "pitched", "scored"}
    ),
)
def test_methods_stay_on_the_device_and_never_wait_for_it(method):
    assert separated_on_fake_cuda(method=method).is_cuda


def test_auto_waits_only_for_its_routes(monkeypatch):
    # The pitched route decodes its notes on the host. Its networks have a test of their own.
    reads = []

    def answer(chosen):
        reads.append(chosen.shape)
        return np.array([0, 2]).tolist()  # the second is in doubt; then a song and a kit

    monkeypatch.setattr(FakeTensor, "tolist", answer)
    stems = separated_on_fake_cuda()
    assert (stems.is_cuda, stems.shape[:2], reads) == (True, (2, 5), [(2,), (2,)])


@pytest.mark.parametrize("kind", ["Transcriber", "Melody", "NotePitch", "LearnedOnsets"])
def test_networks_stay_on_the_device_and_never_wait_for_it(kind):
    module = getattr(analysis, kind)()
    heard = on_fake_cuda(lambda x: getattr(moved(module), "roll", module)(x, 8000))
    assert next(iter(vars(heard).values())).device.type == "cuda"


def test_the_notes_of_players_are_assigned_and_masked_on_the_device():
    pitched, onset = Pitched(), torch.tensor([0.0, 0.03], dtype=torch.float64)
    notes = Notes(onset, onset + 0.05, torch.tensor([50, 62]), torch.tensor([80, 80]))
    fewer = notes.some(slice(1))
    alignments = [assigned(notes, torch.eye(2)[:, :count].numpy()) for count in (2, 1)]

    def assign(x):
        described = describe_batch(x, 8000, [notes, fewer], (800, 500))
        return moved(pitched).assigner.cluster(described, [2, 1])[1]

    def refine(x):
        spectrum = Spectrum(Mixture(x, 8000, lengths=(800, 500)), dsp.Framing(seconds=0.16))
        return Draft.of(x, spectrum, alignments).refined(pitched.network)

    assert on_fake_cuda(assign).is_cuda
    assert on_fake_cuda(refine).is_cuda


@pytest.mark.parametrize("name", ["instruments", "routes"])
def test_the_classifier_stays_on_the_device(name):
    network = load(name)
    assert on_fake_cuda(lambda x: moved(network).classify(x, 8000)).probabilities.is_cuda


def test_only_a_tolerance_makes_the_solver_wait():
    with pytest.raises(Exception, match=r"_local_scalar_dense|data.dependent"):
        on_fake_cuda(lambda x: factor.NMF(2, iterations=11, tol=1e-3)(x.abs()))
    assert on_fake_cuda(lambda x: factor.NMF(2, iterations=11, tol=0)(x.abs())).W.is_cuda
