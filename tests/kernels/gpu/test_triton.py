import os
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

from torchsep import SettingError, kernels
from torchsep.dsp import MedianFilter
from torchsep.factor import NMF, NMFD, NTF
from torchsep.features.pitch import best_path
from torchsep.kernels import dispatch

triton = pytest.importorskip("triton")
INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"
DEVICE = "cpu" if INTERPRETED else "cuda"
runnable = pytest.mark.skipif(
    not (INTERPRETED or torch.cuda.is_available()),
    reason="no GPU, so it runs in Triton's interpreter below",
)


def both(function):
    with kernels.use("triton"):
        fused = function()
    with kernels.use("torch"):
        return fused, function()


@runnable
def test_equals_torch_median():
    for shape, size, dim in [
        ((2, 7, 13), 5, -1),
        ((3, 11, 5), 4, -2),
        ((1, 3, 5), 31, -1),
    ]:
        for x in (torch.randn(shape, device=DEVICE), torch.randn(shape, device=DEVICE).round().mT):
            with kernels.use("triton"):
                assert dispatch.median_kernel(x, size).args[0].__module__.endswith("gpu.median")
            assert torch.equal(
                *both(lambda x=x, size=size, dim=dim: MedianFilter(size, dim=dim)(x))
            )


@runnable
def test_equals_torch_factors():
    x = torch.rand(2, 37, 65, device=DEVICE)
    with kernels.use("triton"):
        assert dispatch.terms_kernel(x, 1, 1e-7, 3).__module__.endswith("gpu.terms")
    models = [NMF(3, beta, 2) for beta in (0, 0.5, 1, 2)] + [
        NMFD(3, 7, iterations=2),
        NTF(1, iterations=2),
    ]
    for model in models:
        assert_close(*both(lambda model=model: model(x).tensors()), rtol=1e-4, atol=0)


@runnable
def test_equals_torch_viterbi():
    for shape, step in (((2, 6, 11), 0.1), ((1, 1), 0.3), ((4, 16), 0)):
        x = torch.rand(shape, device=DEVICE)
        assert_close(
            *both(lambda x=x, s=step: best_path(x, step_cost=s, leap_cost=0.4 if s else 0))
        )


@runnable
def test_equals_torch_gradients():
    x = (0.1 + torch.rand(2, 37, 35, device=DEVICE)).requires_grad_()
    weights = torch.randn_like(x)

    def gradient(beta):
        return torch.autograd.grad(NMF(3, beta, 2)(x).reconstruct(), x, weights)

    for beta in (0, 0.5, 1):
        assert_close(*both(lambda beta=beta: gradient(beta)), rtol=1e-3, atol=1e-4)


@runnable
def test_equals_torch_where_offsets_pass_32_bits():
    from torchsep.kernels.gpu import median as gpu_median

    # One program's worth of a series so long that 2 · size · length overflows.
    x, size, fixed = torch.rand(2**24 + 9, device=DEVICE), 127, gpu_median.constants(127)
    out = torch.zeros(fixed["BLOCK"], device=DEVICE)
    gpu_median.median[(1,)](x, out, len(x), len(x), 1, **fixed)
    with kernels.use("torch"):
        assert torch.equal(out, MedianFilter(size)(x[:1000])[: len(out)])


@pytest.mark.skipif(INTERPRETED, reason="this is the interpreter")
def test_in_the_interpreter():
    # Triton reads the switch as it is imported, so this takes a process of its own.
    command = [
        sys.executable,
        "-m",
        "pytest",
        __file__,
        "-q",
        "-k",
        "equals_torch",
        "-p",
        "no:cacheprovider",
    ]
    run = subprocess.run(
        command, env={**os.environ, "TRITON_INTERPRET": "1"}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
    assert run.stdout.startswith("..")


@pytest.mark.skipif(INTERPRETED, reason="the interpreter does not compile")
@pytest.mark.parametrize("architecture", [80, 90])
def test_compiles_for_real_gpus(architecture):
    from triton.backends.compiler import GPUTarget

    from torchsep.kernels.gpu import median as gpu_median
    from torchsep.kernels.gpu import terms as gpu_terms
    from torchsep.kernels.gpu.viterbi import viterbi

    builds = [(gpu_median.median, gpu_median.constants(31))]
    builds += [
        (gpu_terms.terms, gpu_terms.constants(*case))
        for case in ((0, 16), (0.5, 24), (1, 40), (2, 2))
    ]
    builds.append((gpu_terms.gradients, gpu_terms.constants(1, 16) | {"DATA": True}))
    builds.append((viterbi, {"BLOCK": 512}))
    arrays = "x", "out", "a", "b", "negative", "positive", "of_x", "of_a", "of_b"
    types = dict.fromkeys(arrays, "*fp32") | dict.fromkeys(("floor", "step", "leap"), "fp32")
    for kernel, constants in builds:
        signature = {
            n: "constexpr" if n in constants else types.get(n, "i32") for n in kernel.arg_names
        }
        source = triton.compiler.ASTSource(kernel, signature, constants)
        binary = triton.compile(source, target=GPUTarget("cuda", architecture, 32))
        assert binary.asm["cubin"].startswith(b"\x7fELF")
        assert binary.metadata.shared < 99 * 1024


@pytest.mark.skipif(INTERPRETED or torch.cuda.is_available(), reason="Triton can run here")
def test_asking_for_triton_without_a_gpu_is_an_error():
    with pytest.raises(SettingError, match="needs a CUDA GPU"), kernels.use("triton"):
        pass
