import pytest
import torch

from torchsep.dsp.segments import in_segments


@pytest.mark.parametrize(("length", "count"), [(1, 1), (10, 1), (11, 2), (26, 3), (27, 4)])
def test_the_fewest_segments_still_cover_everything(length, count):
    x, seen = torch.randn(1, 2, length), []
    sizing = {"size": 10, "hop": 8, "at_once": 1, "frugal": True}
    found = in_segments(lambda own: seen.append(own) or 2 * own, x, [length], **sizing)
    torch.testing.assert_close(found, 2 * x)
    assert len(seen) == count
