import pytest
import torch
from torch.testing import assert_close

from torchsep.factor.shifts import stack_shifts, sum_shifts


@pytest.mark.parametrize("length", [1, 3, 4, 9])
@pytest.mark.parametrize("constant", [False, True])
def test_summing_shifts_is_the_adjoint_of_stacking_them(length, constant):
    x = torch.rand(2, length, requires_grad=True)
    copies = torch.rand(2, 4, 1 if constant else length).expand(2, 4, length)
    assert_close(sum_shifts(copies), torch.autograd.grad(stack_shifts(x, 4), x, copies)[0])
