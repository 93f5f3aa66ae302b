"""The kernels of the networks, against torch's layers."""

import pytest
import torch

from torchsep.kernels import dispatch
from torchsep.kernels.cpu import winograd
from torchsep.networks.layers import Residual, unit

pytestmark = pytest.mark.usefixtures("two_threads")


def compare(layer, x, kernel, monkeypatch):
    module, name = kernel
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *own: calls.append(1) or real(*own))
    layer(x)  # which moves the norm's statistics
    layer.eval()
    with torch.no_grad():
        found = layer(x)
        with dispatch.use("torch"):
            torch.testing.assert_close(found, layer(x), atol=2e-4, rtol=1e-4)
    assert layer(x).requires_grad
    assert len(calls) == 1


@pytest.mark.parametrize("dilation", [(1, 1), (2, 19), (8, 12), (40, 1)])
@pytest.mark.parametrize(("inputs", "outputs"), [(48, 48), (16, 80), (32, 16)])
def test_winograd_equals_a_convolution(inputs, outputs, dilation, monkeypatch):
    layer = unit(inputs, outputs, dilation=dilation)
    layer = Residual(*layer) if inputs == outputs else layer
    compare(layer, torch.randn(3, inputs, 17, 23), (winograd, "rectified"), monkeypatch)


@pytest.mark.parametrize("dilation", [(1, 1), (3, 2)])
@pytest.mark.parametrize("size", [(3, 1), (1, 3)])
@pytest.mark.parametrize(("inputs", "outputs"), [(64, 48), (32, 32)])
def test_winograd_along_one_axis_equals_a_convolution(inputs, outputs, size, dilation, monkeypatch):
    layer = unit(inputs, outputs, size, dilation)
    layer = Residual(*layer) if inputs == outputs else layer
    compare(layer, torch.randn(3, inputs, 17, 23), (winograd, "rectified"), monkeypatch)
