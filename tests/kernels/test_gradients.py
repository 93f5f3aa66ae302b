"""The hand-derived backward pass of the half-step."""

from functools import partial

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

from torchsep import kernels
from torchsep.factor import NMF, NMFD, NTF
from torchsep.factor.divergence import gradient_terms
from torchsep.kernels.dispatch import terms_kernel
from torchsep.kernels.gradients import Differentiable


def positive(*shape, dtype=torch.float64):
    return (0.1 + torch.rand(shape, dtype=dtype)).requires_grad_()


@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_it_passes_gradcheck_and_the_plain_form_serves_second_derivatives(beta):
    def twice(x, left, right):
        floor, plain = torch.finfo(x.dtype).eps, lambda x: partial(gradient_terms, x, beta=beta)
        step = terms_kernel(x, beta, floor, 2, left, right, plain=plain)
        assert isinstance(step, Differentiable) or not torch.is_grad_enabled()
        step = step or plain(x)
        return tuple(own for own in step(left, step(left, right)[0]) if own is not None)

    inputs = positive(2, 3, 4), positive(2, 3, 2), positive(2, 2, 4)
    assert gradcheck(twice, inputs, check_batched_grad=True)
    assert gradgradcheck(twice, inputs)


def test_a_whole_kl_update_passes_gradcheck_and_its_zeros_pass_nothing_on():
    def fit(x, W):
        return NMF(2, iterations=2)(x, W=W * torch.tensor([[1, 0], [1, 1], [1, 1]])).reconstruct()

    inputs = positive(3, 4), positive(3, 2)
    assert gradcheck(fit, inputs, check_batched_grad=True)
    assert gradgradcheck(fit, inputs)


@pytest.mark.parametrize(
    "model",
    [
        NMF(3, 0, 3),
        NMF(17, 0.5, 3, extrapolate=True),
        NMF(16, 1, 12, checkpoint=True),
        NMFD(3, 7, iterations=2),
        NTF(5, iterations=2),
    ],
)
def test_whole_fits_get_the_gradients_of_plain_torch(model):
    x, weights = positive(2, 43, 131, dtype=torch.float32), torch.randn(2, 43, 131)
    W = positive(*model.shapes(*x.shape[-len(model.axes) :])["W"], dtype=torch.float32)

    def gradients(x):
        loss = (model(x, W=W).reconstruct() * weights).sum()
        alone = torch.autograd.grad(loss, W, retain_graph=True)
        return *alone, *torch.autograd.grad(loss, (x, W) if x.requires_grad else W)

    for data in (x, x.detach()):
        fused = gradients(data)
        with kernels.use("torch"):
            for ours, plain in zip(fused, gradients(data), strict=True):
                assert_close(ours, plain, rtol=0, atol=1e-3 * float(plain.abs().max()))


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("shape", [(64, 128), (2, 5, 1300), (1, 700, 1)])
def test_gradients_depend_on_neither_the_layout_nor_the_threads(shape, threads):
    x, weights, before = positive(*shape), torch.randn(shape), torch.get_num_threads()

    def gradient(data):
        return torch.autograd.grad((NMF(3, 1, 2)(data).reconstruct() * weights).sum(), x)[0]

    with kernels.use("torch"):
        plain = gradient(x)
    torch.set_num_threads(threads)
    try:
        for data in (x, x.mT.contiguous().mT):
            assert_close(gradient(data), plain)
    finally:
        torch.set_num_threads(before)


def test_no_product_is_kept_for_the_backward_pass():
    x, kept = positive(200, 300, dtype=torch.float32), set()

    def keep(tensor):
        kept.update([tensor.data_ptr()] * (tensor.numel() >= x.numel()))
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        NMF(2, iterations=20)(x)
    assert len(kept) <= 3
