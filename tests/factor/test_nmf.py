import pytest
import torch
from sklearn.decomposition import non_negative_factorization
from sklearn.decomposition._nmf import _initialize_nmf
from torch.nn.functional import pad
from torch.testing import assert_close

from torchsep import InputError, SettingError
from torchsep.dsp import STFT
from torchsep.factor import NMF, NMFD
from torchsep.factor.start import nndsvd, uniform


@pytest.fixture
def magnitudes(duo):
    return STFT(256, 128)(duo.sum((0, 1)) + 1e-2 * torch.randn(48000)).abs()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.5, 2, 3])
def test_agrees_with_scikit_learn_from_the_same_start(magnitudes, beta, dtype, device):
    x = magnitudes.double()
    W, H = torch.rand(len(x), 4).double() + 0.1, torch.rand(4, x.shape[1]).double() + 0.1
    ours = NMF(4, beta, 30)(x.to(device, dtype), W=W, H=H)
    # scikit-learn updates its left factor first, so it gets the transposed problem.
    start = {"W": H.T.contiguous().numpy(), "H": W.T.contiguous().numpy()}
    Ht, Wt, _ = non_negative_factorization(
        x.T.numpy(), **start, init="custom", solver="mu", beta_loss=beta, max_iter=30, tol=0
    )
    for own, peer in ((ours.W, Wt.T), (ours.H, Ht.T)):
        assert_close(own.cpu().double(), torch.from_numpy(peer), rtol=1e-3, atol=1e-4 * peer.max())


def test_nndsvd_agrees_with_scikit_learn(magnitudes):
    W, H = nndsvd(magnitudes[None].double(), 3, seed=0)
    expected = _initialize_nmf(magnitudes.double().numpy(), 3, init="nndsvd", random_state=0)
    assert_close([W[0], H[0]], [torch.from_numpy(f) for f in expected], atol=1e-4, rtol=1e-4)


def test_nndsvd_starts_closer_than_chance(magnitudes):
    chance, svd = (
        NMF(4, 2, 0, init=init, track_cost=True)(magnitudes).cost for init in ("random", "nndsvd")
    )
    assert svd < chance / 2


def test_random_start_is_uniform_and_differs_by_seed():
    a, b = (uniform((20000,), seed, torch.zeros(1)) for seed in (0, 1))
    assert a.histc(10, 0, 1).sub(2000).abs().max() < 150
    assert torch.stack([a, b, a.roll(1)]).corrcoef().triu(1).abs().max() < 0.03


def test_fixed_templates_stay_and_free_ones_move(magnitudes):
    W = torch.rand(len(magnitudes), 3)
    factors = NMF(5, iterations=10)(magnitudes, W=W, fixed=2)
    assert factors.W[:, :2].equal(W[:, :2])
    assert not factors.W[:, 2].allclose(W[:, 2])


def test_gradient_reaches_given_templates():
    x, W = torch.rand(5, 6).double(), torch.rand(5, 2).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda W: NMF(2, iterations=3)(x, W=W, fixed=2).H, W)


def test_each_item_stops_on_its_own(magnitudes):
    batch = torch.stack(
        [
            magnitudes,
            magnitudes.mean(0) * magnitudes.mean(1, keepdim=True)
            + 0.1 * torch.rand_like(magnitudes),
        ]
    )
    model = NMF(3, iterations=300, tol=1e-3, track_cost=True)
    together = model(batch)
    assert together.iterations[0] != together.iterations[1]
    assert together.iterations.max() < 300
    for item, x in enumerate(batch):
        assert_close(together.W[item], model(x).W, rtol=1e-3, atol=1e-5)
        assert together.cost[item, together.iterations[item] :].unique().numel() == 1


def test_nmfd_is_the_sum_of_shifted_products(magnitudes):
    factors = NMFD(2, frames=4, iterations=3)(magnitudes)
    expected = sum(W @ pad(factors.H, (lag, -lag)) for lag, W in enumerate(factors.W))
    assert_close(factors.reconstruct(), expected)


@pytest.mark.parametrize(
    "x", [-torch.ones(3, 3), torch.full((3, 3), torch.nan), torch.ones(3), torch.ones(3, 3) * 1j]
)
def test_bad_magnitudes_are_refused(x):
    with pytest.raises(InputError, match="NMF takes"):
        NMF(2)(x)


def test_bad_settings_are_refused():
    with pytest.raises(SettingError, match="rank must be"):
        NMF(0)
    with pytest.raises(SettingError, match="fixed must be"):
        NMF(2)(torch.ones(3, 3), fixed=1)
    with pytest.raises(InputError, match=r"W must end in shape \(3, 2\)"):
        NMF(2)(torch.ones(3, 3), W=torch.ones(4, 2))
