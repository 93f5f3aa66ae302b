import ctypes
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from torchsep import kernels
from torchsep.dsp import MedianFilter
from torchsep.dsp.spatial import stereo_wiener
from torchsep.factor import NMF, NMFD, solver
from torchsep.factor.divergence import Objective
from torchsep.factor.factors import Factors
from torchsep.features.harmonics import band_powers
from torchsep.features.pitch import best_path
from torchsep.kernels import dispatch
from torchsep.kernels.cpu import simd, threads, tiles
from torchsep.kernels.cpu.jit import _drop_damaged, jit
from torchsep.separation.pitched.combs import Combs

pytestmark = pytest.mark.usefixtures("two_threads")
sizes = st.sampled_from([1, 2, 3, 31, 64, 65, 130])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@given(rows=sizes, columns=sizes, size=st.integers(2, 40), dim=st.sampled_from([-1, -2]))
def test_median_equals_plain_torch(dtype, rows, columns, size, dim):
    ties = torch.randint(20, (2, rows, columns)).to(dtype)
    for x in (ties, torch.randn(2, columns, rows, dtype=dtype).mT):
        assert dispatch.median_kernel(x, 3) is not None
        fast = MedianFilter(size, dim=dim)(x)
        with kernels.use("torch"):
            assert fast.equal(MedianFilter(size, dim=dim)(x))


@pytest.mark.parametrize("beta", [0, 0.5, 1, 2])
@given(rows=sizes, columns=sizes, rank=st.integers(1, 11))
def test_fused_terms_equal_plain_torch(beta, rows, columns, rank):
    x = torch.rand(2, rows, columns)
    left, right = torch.rand(2, rows, rank) + 0.01, torch.rand(2, rank, columns) + 0.01
    fast = Objective(x, beta, None, Factors(left, right))
    with kernels.use("torch"):
        plain = Objective(x, beta, None, Factors(left, right))
    assert fast.fused is not None
    assert plain.fused is None
    assert_close(fast.terms(left, right), plain.terms(left, right), rtol=1e-5, atol=0)
    flipped = right.mT.contiguous().mT
    assert_close(fast.terms(left, flipped), plain.terms(left, right), rtol=1e-5, atol=0)


@pytest.mark.parametrize("beta", [0, 0.5, 1, 2])
@given(rows=sizes, columns=sizes, rank=sizes)
def test_fused_updates_equal_plain_torch(beta, rows, columns, rank):
    x, model = torch.rand(3, rows, columns), NMF(rank, beta, iterations=2)
    x[1] = 0
    fast = model(x)
    with kernels.use("torch"):
        assert_close(fast.tensors(), model(x).tensors(), rtol=1e-4, atol=1e-12)


@given(rows=sizes, columns=sizes, rank=st.integers(1, 5), frames=st.sampled_from([1, 2, 5, 70]))
def test_fused_deconvolution_equals_plain_torch(rows, columns, rank, frames):
    x, model = torch.rand(3, rows, columns), NMFD(rank, frames, iterations=3)
    x[1] = 0
    start = {"W": torch.rand(3, frames, rows, rank) + 0.1}
    fast = model(x, **start)
    assert Objective(x, 1, None, fast).deconvolver()
    with kernels.use("torch"):
        assert_close(fast.tensors(), model(x, **start).tensors(), rtol=1e-4, atol=1e-12)


@given(frames=sizes, states=sizes, step=st.sampled_from([0, 0.02, 9]), leap=st.sampled_from([0, 1]))
def test_the_best_path_equals_plain_torch(frames, states, step, leap):
    scores = torch.randn(3, frames, states)
    assert dispatch.path_kernel(scores)
    fast = best_path(scores, step_cost=step, leap_cost=leap)
    with kernels.use("torch"):
        assert_close(fast, best_path(scores, step_cost=step, leap_cost=leap), rtol=0, atol=1e-4)


@given(order=st.permutations(range(3)), weight=st.floats(0, 1), log=st.booleans())
def test_momentum_equals_plain_torch(order, weight, log):
    now = (torch.rand(3, 5, 70) - 0.1).relu().permute(order)
    before, most = (torch.rand(now.shape) - 0.1).relu(), solver._MOST_GROWTH if log else None
    fast = dispatch.momentum_kernel(now, before)(now, before, weight, most)
    assert_close(fast, solver.extrapolated(now, before, weight, most), rtol=5e-7, atol=0)
    assert fast.stride() == now.stride()


@pytest.mark.parametrize("extrapolate", [True, "log"])
@pytest.mark.parametrize("beta", [0, 1, 2])
def test_momentum_within_the_update_equals_plain_torch(beta, extrapolate):
    x, W = 0.1 + torch.rand(2, 70, 131), 0.1 + torch.rand(70, 2)
    model = NMF(5, beta, 6, extrapolate=extrapolate)
    fast = model(x, W=W, fixed=1)
    with kernels.use("torch"):
        assert_close(fast.tensors(), model(x, W=W, fixed=1).tensors(), rtol=1e-3, atol=1e-5)


@given(count=st.sampled_from([0, 1, 40]), blur=st.sampled_from([0.0, 0.008]), bins=sizes)
def test_combs_equal_plain_torch(count, blur, bins):
    pitch, rows = 1 + 30 * torch.rand(count), torch.randint(5, (count,))
    combs, x = Combs(pitch, torch.rand(count, 12), blur, bins), torch.rand(5, bins)
    assert dispatch.combs_kernel(pitch, x) or bins < 4

    def results():
        combs.add_to(model := torch.full_like(x, 0.1), rows)
        return model, *combs.claims(model, x, rows)

    fast = results()
    with kernels.use("torch"):
        assert_close(fast, results(), rtol=1e-4, atol=1e-5)


@given(frames=sizes, bins=sizes)
def test_band_powers_equal_plain_torch(frames, bins):
    spectra, low = (
        torch.randn(2, frames, bins, dtype=torch.cfloat),
        torch.rand(2, 1, 9) * (bins + 3),
    )
    high = low + 1 + 5 * torch.rand_like(low)
    assert dispatch.bands_kernel(spectra, low)
    fast = band_powers(spectra, low, high)
    with kernels.use("torch"):
        assert_close(fast, band_powers(spectra, low, high), rtol=1e-4, atol=1e-4)


def test_no_kernel_when_a_gradient_is_needed():
    x = torch.rand(1, 4, 4, requires_grad=True)
    assert dispatch.median_kernel(x, 3) is None
    assert dispatch.terms_kernel(x.detach(), 1, 1e-7, 2, x) is None
    with torch.no_grad():
        assert dispatch.median_kernel(x, 3) is not None


@numba.njit(nogil=True)
def _visit(counter, jobs, visits):
    job = threads.next_job(counter)
    while job < jobs:
        visits[job] += 1
        job = threads.next_job(counter)


@numba.njit(nogil=True)
def _attend(counter, jobs, present, patience):
    """Each of two jobs waits for the other to begin, and then the second fails."""
    job = threads.next_job(counter)
    if job < jobs:
        threads.next_job(present)
        for _ in range(patience):
            if present[0] == jobs:
                break
            _yield()
        if job == 1 and present[0] == jobs:
            raise ZeroDivisionError("both were there")
        if present[0] != jobs:
            raise TimeoutError("alone")


_yield = ctypes.CFUNCTYPE(ctypes.c_int)(("sched_yield", ctypes.CDLL(None)))


@pytest.mark.parametrize("openmp", [True, False])
def test_threads_share_the_jobs_and_pass_on_failures(openmp, monkeypatch):
    if not openmp:
        monkeypatch.setattr(threads, "_parallel", 0)
    visits = np.zeros(200_000, int)
    threads.launch(_visit, len(visits), visits)
    assert (visits == 1).all()
    for _ in range(20):
        with pytest.raises(ZeroDivisionError, match="both were there"):
            threads.launch(_attend, 2, np.zeros(3, np.int64), 10**8)


def _fit(items):
    return NMF(3, iterations=5)(items[0]).W


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_kernels_run_in_forked_loader_workers():
    x = torch.rand(70, 200)
    expected = _fit([x])
    loader = torch.utils.data.DataLoader([x], num_workers=1, collate_fn=_fit, timeout=120)
    assert_close(next(iter(loader)), expected)


def test_kernels_compile_and_say_so_where_no_cache_can_be_written():
    script = """
import logging, torch, numba.core.caching as caching
logging.basicConfig(level="INFO")
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
from torchsep.dsp import MedianFilter
print(MedianFilter(3)(torch.tensor([1.0, 9.0, 2.0])).tolist())
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=os.environ
    )
    assert run.stdout.strip() == "[1.0, 2.0, 2.0]", run.stderr
    assert "Compiling kernels" in run.stderr


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_compiled_anew(suffix, tmp_path, monkeypatch):
    def doubled():
        def twice(x):
            return 2 * x

        return jit(twice)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert doubled()(1) == 2
    assert (kernel := doubled())(2) == 4
    assert kernel.stats.cache_hits
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:-40])
    _drop_damaged.cache_clear()  # as in a new process
    assert doubled()(3) == 6


def test_the_stereo_filter_equals_plain_torch():
    masks = (3 * torch.randn(2, 3, 70, 37)).softmax(1).mT
    mixture = torch.randn(2, 2, 37, 70, dtype=torch.complex64)
    mixture[:, 1] += (0.5 + 1j) * mixture[:, 0]
    assert dispatch.wiener_kernel(masks, mixture, 6)
    fused = stereo_wiener(masks, mixture, span=5)
    with kernels.use("torch"):
        assert_close(fused, stereo_wiener(masks, mixture, span=5), rtol=1e-4, atol=1e-4)


def test_the_released_tile_product_equals_torchs():
    a, b, tile = torch.rand(20, 5), torch.rand(5, simd.WIDTH), torch.zeros(14, simd.WIDTH)
    tiles.product(a.numpy(), 3, 11, b.numpy(), torch.tensor(0.5).numpy()[()], tile.numpy(), 2)
    assert_close(tile[2:13], 0.5 + a[3:14] @ b)
    assert not tile[[0, 1, 13]].any()
