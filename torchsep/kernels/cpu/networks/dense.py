"""The matrix products of the networks' CPU kernels, which keep twelve sums in registers."""

from torch import Tensor
from torch.nn.functional import pad

from torchsep.kernels.cpu.blocks import block
from torchsep.kernels.cpu.simd import NARROW

six_by_two, four_by_three = block(6, 2), block(4, 3)


def paired(matrices: Tensor) -> Tensor:
    """Each of ``(matrix, row, column)`` as one row, in strips that are two vectors wide."""
    padded = pad(matrices.detach(), (0, -matrices.shape[2] % (2 * NARROW)))
    return padded.unflatten(2, (-1, 2 * NARROW)).transpose(1, 2).flatten(1).contiguous()
