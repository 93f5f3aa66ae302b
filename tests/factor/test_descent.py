import pytest
import sklearn.decomposition
import torch
from torch.testing import assert_close

from torchsep import SettingError, kernels
from torchsep.dsp import STFT
from torchsep.factor import NMF, NMFD, NTF, ClusterNTF


@pytest.fixture(scope="module")
def x(duo):
    return STFT(256, 128)(duo[:, 0, :20000] + 0.3 * duo.sum(0)[:, :20000]).abs()


@pytest.mark.parametrize("kind", [NMF, NTF])
def test_the_cost_never_rises_is_the_true_one_and_beats_the_updates(kind, x, device):
    x = (x / x.mean((1, 2), keepdim=True)).to(device)
    found, slow = (
        kind(5, beta=2, iterations=n, solver=s, track_cost=True)(x)
        for n, s in ((20, "cd"), (40, "mu"))
    )
    assert (found.cost.diff() <= 0).all()
    assert all((factor >= 0).all() for factor in found.tensors().values())
    error = (found.reconstruct() - x).square().flatten(-len(kind.axes)).sum(-1) / 2
    assert_close(found.cost[..., -1], error, rtol=2e-3, atol=0)
    assert (found.cost[..., -1] < slow.cost[..., -1]).all()


@pytest.mark.filterwarnings("ignore")
def test_it_is_as_good_as_scikit_learns_in_as_many_iterations(x):
    theirs = sklearn.decomposition.NMF(5, max_iter=30, tol=0).fit(x[0].numpy()).reconstruction_err_
    assert (NMF(5, 2, 30, solver="cd")(x[0]).reconstruct() - x[0]).norm() < 1.01 * theirs


def test_the_kernel_equals_plain_torch(x):
    model = NMF(7, 2, 3, solver="cd")
    with kernels.use("torch"):
        expected = model(x).reconstruct()
    assert_close(model(x).reconstruct(), expected, rtol=1e-2, atol=1e-3 * float(x.max()))


def test_a_result_depends_on_neither_level_nor_padding_nor_neighbours(x):
    model, x = NMF(3, 2, 15, solver="cd"), x.double()
    seen = torch.arange(x.shape[-1]) < torch.tensor([100, 999, 999])[:, None, None]
    together = model(torch.cat([1e-4 * x, 0 * x[:1]]), mask=seen).reconstruct()
    assert_close(
        1e4 * together[0, :, :100], model(x[0, :, :100]).reconstruct(), rtol=1e-4, atol=1e-4
    )
    assert not together[2].any()


def test_fixed_templates_stay_and_a_tolerance_stops_it(x):
    W = torch.rand(129, 2)
    found = NMF(4, 2, 500, 1e-2, solver="cd")(x, W=W, fixed=2)
    assert_close(found.W[..., :2], W.expand(2, -1, -1))
    assert found.iterations.max() < 500


def test_gradients_are_right():
    x = (0.5 + torch.rand(5, 6, dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: NMF(2, 2, 3, solver="cd")(x).reconstruct(), x)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NMF(solver="cd"), "needs beta=2"),
        (lambda: NMF(beta=2, solver="cd", sparsity=0.1), "no penalty"),
        (lambda: NMFD(beta=2, solver="cd"), "one of mu"),
        (lambda: ClusterNTF(beta=2, solver="cd"), "one of mu"),
        (
            lambda: NMF(2, 2, solver="cd")(torch.rand(4, 5), mask=torch.rand(4, 5) > 0.5),
            "whole frames",
        ),
    ],
)
def test_what_it_cannot_do_is_said(build, message):
    with pytest.raises(SettingError, match=message):
        build()
