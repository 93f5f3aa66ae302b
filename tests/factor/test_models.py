"""What must hold for every factor model."""

from functools import partial

import pytest
import tensorly
import torch
from tensorly.decomposition import non_negative_parafac
from torch.nn.functional import cosine_similarity, pad
from torch.testing import assert_close

from torchsep import SettingError, kernels
from torchsep.dsp import STFT, WienerMasks
from torchsep.factor import NMF, NMF2D, NMFD, NTF, ClusterNTF
from torchsep.factor.penalties import continuity, orthogonality, sparsity

MODELS = {
    "nmf": partial(NMF, 3),
    "nmfd": partial(NMFD, 2, frames=3),
    "nmf2d": partial(NMF2D, 2, frames=2, shifts=3),
    "ntf": partial(NTF, 3),
    "cluster_ntf": partial(ClusterNTF, 4, sources=2),
}
BETAS = [0, 0.5, 1, 2]
PENALISED = {"sparsity": 0.1, "continuity": 0.1}


@pytest.fixture(params=MODELS)
def make(request):
    return MODELS[request.param]


def data(make, *batch, size=(20, 70), dtype=torch.float32):
    channels = (3,) * (len(make().axes) - 2)
    return torch.rand(*batch, *channels, *size, dtype=dtype).square() + 0.01


def masks(factors):
    return WienerMasks(dim=0)(factors.reconstruct(torch.eye(factors.W.shape[-1]).to(factors.W)))


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("beta", [-0.5, *BETAS, 3])
def test_the_cost_never_rises(make, beta, masked):
    x = data(make, 2, dtype=torch.float64)
    mask = torch.rand_like(x) > 0.3 if masked else None
    cost = make(beta=beta, iterations=40, track_cost=True)(x, mask=mask).cost
    assert cost.shape == (2, 41)
    assert (cost.diff() <= 1e-12 * cost[:, 1:]).all()
    assert (cost[:, -1] < 0.95 * cost[:, 0]).all()


@pytest.mark.parametrize("settings", [{}, {"init": "nndsvd"}, {"extrapolate": True}, PENALISED])
def test_a_batch_equals_a_loop(make, settings, device):
    x = data(make, 2, 2).to(device)
    x[1] *= 1e3
    model = make(iterations=15, **settings)
    together = model(x).reconstruct().flatten(0, 1)
    alone = torch.stack([model(item).reconstruct() for item in x.flatten(0, 1)])
    assert_close(together, alone, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("settings", [{"beta": 0}, {}, {"beta": 2}, {"init": "nndsvd"}, PENALISED])
def test_padding_behind_a_mask_changes_nothing(make, settings):
    x, model = data(make), make(iterations=15, **settings)
    padded = model(pad(x, (0, 30), value=torch.nan), mask=torch.arange(100) < 70)
    assert_close(padded.reconstruct()[..., :70], model(x).reconstruct(), rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("make", ["nmf", "ntf", "cluster_ntf"], indirect=True)
def test_a_coarse_start_heeds_padding_fixed_templates_silence_and_gradients(make):
    x, model = data(make, 2), make(iterations=5, init="coarse")
    x[1] = 0
    alone = model(x[0])
    padded = model(pad(x, (0, 30), value=torch.nan), mask=torch.arange(100) < 70).reconstruct()
    assert_close(padded[0, ..., :70], alone.reconstruct(), rtol=2e-3, atol=1e-5)
    assert not padded[1].any()
    assert model(x[0], W=alone.W[:, :2], fixed=1).W[:, 0].equal(alone.W[:, 0])
    small = data(make, size=(4, 9), dtype=torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: model(x).reconstruct(), small, fast_mode=True)


def test_a_coarse_start_saves_iterations_and_needs_frames_that_stand_alone(duo):
    x = STFT(512, 128)(duo.sum(0)).abs()
    chance, coarse = (
        NMF(6, 1, 20, init=init, track_cost=True)(x).cost[0] for init in ("random", "coarse")
    )
    assert coarse[10] < chance[20]
    with pytest.raises(SettingError, match="init"):
        NMFD(init="coarse")


@pytest.mark.parametrize("beta", BETAS)
def test_the_fast_path_equals_plain_torch(make, beta):
    x, model = data(make, 2), make(beta=beta, iterations=20)
    with kernels.use("torch"):
        plain = model(x)
    assert_close(model(x).tensors(), plain.tensors(), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("beta", BETAS)
def test_gradcheck_through_the_iterations(make, beta):
    x = data(make, size=(4, 5), dtype=torch.float64).requires_grad_()
    model = make(beta=beta, iterations=3, **(PENALISED if beta == 1 else {}))
    assert torch.autograd.gradcheck(lambda x: model(x).reconstruct(), x, fast_mode=True)


def test_checkpointing_keeps_less_and_gives_the_same_gradient(make):
    x, gradients, kept = data(make).requires_grad_(), [], []
    for checkpoint in (False, True):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda tensor, sizes=sizes: sizes.append(tensor.numel()) or tensor,
            lambda tensor: tensor,
        ):
            loss = make(iterations=100, checkpoint=checkpoint)(x).reconstruct().square().sum()
        gradients += torch.autograd.grad(loss, x)
        kept.append(sum(sizes))
    assert_close(*gradients)
    assert kept[1] < kept[0] / 20


@pytest.mark.parametrize("settings", [*({"beta": beta} for beta in BETAS), PENALISED])
def test_zeros_give_no_nan_forward_or_backward(make, settings):
    x = data(make, 2)
    x[0], x[1, ..., :5, :], x[1, ..., 30:] = 0, 0, 0
    model = make(iterations=30, **settings)
    assert model(x).reconstruct().isfinite().all()
    fit = model(x.requires_grad_()).reconstruct()
    fit.sum().backward()
    assert not fit[0].any()
    assert fit[1, ..., 40:].max() < 1e-3
    assert x.grad.isfinite().all()


@pytest.mark.parametrize("settings", [*({"beta": beta} for beta in BETAS), PENALISED])
def test_the_level_does_not_change_the_masks(make, settings):
    x, model = data(make), make(iterations=30, **settings)
    assert_close(masks(model(1e-4 * x)), masks(model(x)), rtol=0, atol=1e-3)


def test_planted_factors_are_recovered(make):
    shapes = make().shapes(*data(make, size=(40, 200)).shape)
    sparse = {"W": 0.25, "H": 0.1, "G": 1}
    planted = make().result(
        **{n: (0.2 + torch.rand(s)) * (torch.rand(s) < sparse[n]) for n, s in shapes.items()}
    )
    x, each = planted.reconstruct(), torch.eye(make().rank)
    fits = [make(iterations=300, seed=seed, extrapolate=True)(x) for seed in range(6)]
    best = min(fits, key=lambda fit: (fit.reconstruct() - x).norm())
    found, true = (factors.reconstruct(each).flatten(1) for factors in (best, planted))
    assert cosine_similarity(found[:, None], true, -1).amax(0).min() > 0.98


def test_gather_is_the_adjoint(make):
    factors = make(iterations=1)(data(make))
    for name, value in factors.tensors().items():
        side = "right" if name == "H" else "left"
        out, vjp = torch.func.vjp(
            lambda v, n=name, s=side: getattr(factors.updated(**{n: v}), s)(), value
        )
        gradient = torch.rand_like(out)
        assert_close(factors.gather(name, gradient), vjp(gradient)[0])


def test_missing_entries_are_filled_in():
    x = torch.rand(30, 2) @ torch.rand(2, 60)
    seen = torch.rand_like(x) > 0.3
    assert_close(NMF(2, iterations=500)(x * seen, mask=seen).reconstruct(), x, rtol=0, atol=0.02)


def test_nmf2d_is_the_sum_of_shifted_products():
    f = NMF2D(2, frames=2, shifts=3, iterations=2)(torch.rand(9, 11))
    expected = sum(
        pad(W, (0, 0, shift, -shift)) @ pad(H, (lag, -lag))
        for lag, W in enumerate(f.W)
        for shift, H in enumerate(f.H)
    )
    assert_close(f.reconstruct(), expected)


def test_euclidean_ntf_reaches_tensorlys_error_and_gives_a_cp_tensor():
    x = torch.einsum("ck,fk,tk->cft", *(torch.rand(n, 5).double() ** 2 for n in (3, 30, 40)))
    x += 0.05 * torch.rand_like(x)
    peer = non_negative_parafac(x.numpy(), 4, n_iter_max=1000, init="random", random_state=0, tol=0)
    ours = NTF(4, beta=2, iterations=1000)(x[None])
    cp = ours.cp(0)
    assert tensorly.get_backend() == "numpy"
    peer_error = (x - torch.from_numpy(tensorly.cp_to_tensor(peer))).norm()
    assert (x - ours.reconstruct()).norm() < 1.01 * peer_error
    with tensorly.backend_context("pytorch"):
        assert_close(tensorly.cp_to_tensor(cp), ours.reconstruct()[0])


@pytest.mark.parametrize(
    "penalty",
    [
        partial(sparsity, seen=(torch.arange(7) != 3).view(1, 1, 1, 7).double()),
        partial(continuity, seen=(torch.arange(7) != 3).view(1, 1, 1, 7).double()),
        partial(orthogonality, fixed=3),
    ],
    ids=["sparsity", "continuity", "orthogonality"],
)
def test_a_penalty_splits_its_own_gradient_and_ignores_scale(penalty):
    x = torch.rand(2, 3, 5, 7, dtype=torch.float64, requires_grad=True)
    parts = penalty(x, weight=torch.tensor(2.0))
    (gradient,) = torch.autograd.grad(parts.cost.sum(), x)
    assert_close((parts.positive - parts.negative)[..., 3:], gradient[..., 3:])
    assert min(parts.positive.min(), parts.negative.min()) >= 0
    assert_close(penalty(9 * x, weight=torch.tensor(2.0)).cost, parts.cost)


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("sparsity", lambda f: (f.H.norm(1, -1) / f.H.norm(2, -1)).mean()),
        ("continuity", lambda f: (f.H.diff().norm(2, -1) / f.H.norm(2, -1)).mean()),
        ("orthogonality", lambda f: cosine_similarity(f.W[:, :1], f.W[:, 1:], 0).mean()),
    ],
)
def test_a_penalty_lowers_what_it_penalises(name, measure):
    x, W = torch.rand(20, 70), torch.rand(20, 1)
    plain, penalised = (measure(NMF(4, **{name: w})(x, W=W, fixed=1)) for w in (0, 1))
    assert penalised < 0.8 * plain


def test_compiles_to_one_graph(make):
    x, model = data(make, 2), make(iterations=2, extrapolate=True, **PENALISED)
    torch.compiler.reset()
    compiled = torch.compile(lambda x: model(x).reconstruct(), fullgraph=True, backend="eager")
    assert_close(compiled(x), model(x).reconstruct(), rtol=1e-4, atol=1e-6)


def test_momentum_reaches_a_lower_cost_in_as_many_iterations(make):
    x = data(make)
    plain, *quick = (
        make(iterations=40, extrapolate=e, track_cost=True)(x).cost[-1]
        for e in (False, True, "log")
    )
    assert max(quick) < plain


def test_a_long_fit_leaves_no_denormals(duo):
    factors = NMF(8, iterations=400)(STFT(256, 128)(duo.sum((0, 1))).abs())
    smallest = [x[x > 0].min() for x in (factors.W, factors.H)]
    assert (factors.W == 0).any()
    assert smallest[0] * smallest[1] > torch.finfo(torch.float32).tiny
