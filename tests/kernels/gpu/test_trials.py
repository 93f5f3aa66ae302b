"""What ``kernels=auto`` does on a GPU, with stand-ins for the Triton kernels on the CPU."""

import logging
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from torchsep import kernels
from torchsep.dsp import MedianFilter
from torchsep.dsp.median import _sliding_median
from torchsep.factor import NMF
from torchsep.factor.divergence import gradient_terms
from torchsep.kernels import dispatch
from torchsep.kernels.cpu import jit, simd
from torchsep.kernels.gpu import choice as gpu_choice
from torchsep.kernels.gpu import trials

X = torch.rand(2, 9, 14, generator=torch.Generator().manual_seed(1))
WORK = {
    "median": lambda: MedianFilter(3)(X),
    "terms": lambda: NMF(2, iterations=2)(X).reconstruct(),
}


@pytest.fixture
def inject(monkeypatch, tmp_path, caplog):
    """Installs kernels whose results pass through `spoil`, and returns the shapes that they get."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(dispatch, "_may_try", lambda tensor: True)
    monkeypatch.setattr(trials, "_verdicts", {})
    monkeypatch.setattr(logging.getLogger("torchsep"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("torchsep"), "propagate", False)

    def install(spoil, seconds=1.0):
        calls, times = [], iter([seconds, 2.0] * 9)

        def median(x, size, dim):
            calls.append(x.shape)
            return spoil(_sliding_median(x, size, dim))

        def terms(data, left, right, beta):
            calls.append(data.shape)
            return spoil(gradient_terms(data, left, right, beta=beta)[0]), None

        module = SimpleNamespace(
            sliding_median=median, FusedTerms=lambda x, beta, _: partial(terms, x, beta=beta)
        )
        monkeypatch.setattr(gpu_choice, "_module", lambda name: module)
        monkeypatch.setattr(trials, "_seconds", lambda *_: next(times))
        return calls

    return install


def crash(x):
    raise RuntimeError("PTX assembly\naborted")


@pytest.mark.parametrize("work", WORK)
@pytest.mark.parametrize(
    ("spoil", "seconds", "used", "said"),
    [
        (lambda x: x, 1, True, ""),
        (lambda x: x, 3, False, ""),
        (lambda x: x + (x.shape[-1] in (65, 131)), 1, False, "gives wrong results"),
        (crash, 1, False, "failed (RuntimeError: PTX assembly aborted)"),
    ],
    ids=["good", "slow", "wrong at an awkward size", "crashing"],
)
def test_only_a_right_and_quicker_kernel_is_used_and_that_is_remembered(
    inject, caplog, work, spoil, seconds, used, said
):
    with kernels.use("torch"):
        expected = WORK[work]()
    calls = inject(spoil, seconds)
    assert_close(WORK[work](), expected)
    calls.clear()
    trials._verdicts.clear()  # as in a new process
    assert_close(WORK[work](), expected)
    assert all(shape.numel() == X.numel() for shape in calls)
    assert bool(calls) == used
    assert [said in line for line in caplog.messages] == [True] * bool(said)


@pytest.mark.parametrize("work", WORK)
def test_a_kernel_that_fails_after_its_trial_gives_way(inject, caplog, work):
    with kernels.use("torch"):
        expected = WORK[work]()
    inject(lambda x: crash(x) if x.shape[-1] in (9, 14) else x)
    assert_close(WORK[work](), expected)
    assert len(caplog.messages) == 1


def test_another_version_is_tried_anew(inject, monkeypatch):
    calls = inject(lambda x: x, 3)
    WORK["median"]()
    calls.clear()
    trials._verdicts.clear()
    monkeypatch.setattr(trials, "_versions", lambda: "newer")
    WORK["median"]()
    assert calls


def test_machines_of_another_vector_width_share_no_cache(monkeypatch):
    def cache_file():
        def kernel():
            return 1

        jit.assumptions.cache_clear()
        return jit.jit(kernel)._cache._cache_file._index_path

    own = cache_file()
    assert cache_file() == own
    with monkeypatch.context() as patch:
        patch.setattr(simd, "WIDTH", simd.WIDTH // 2)
        assert cache_file() != own
    jit.assumptions.cache_clear()


def test_small_and_large_work_are_each_decided_by_their_own_time(inject, monkeypatch):
    calls, times = inject(lambda x: x), iter([3.0, 2.0, 1.0, 2.0])
    monkeypatch.setattr(trials, "_seconds", lambda *_: next(times))
    monkeypatch.setattr(gpu_choice, "_LARGE", 300)
    monkeypatch.setitem(gpu_choice._TIMED, "large", (1, 30, 30))
    MedianFilter(3)(X)
    MedianFilter(3)(torch.cat([X, X]))
    assert X.shape not in calls
    assert calls[-1] == (4, 9, 14)
