import pytest
import torch

from torchsep.dsp.segments import Segments


@pytest.mark.parametrize(("length", "count"), [(1, 1), (10, 1), (11, 2), (26, 3), (27, 4)])
def test_the_fewest_segments_still_cover_everything(length, count):
    x, seen = torch.randn(1, 2, length), []
    segments = Segments(size=10, hop=8, rate=8000, at_once=1, margin=2)
    found = segments.apply(lambda own: seen.append(own) or 2 * own, x, [length])
    torch.testing.assert_close(found, 2 * x)
    assert len(seen) == count
    assert seen[-1].shape[-1] == min(10, length - 8 * (count - 1) + 2)
