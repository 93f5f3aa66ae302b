import pytest
import torch

from torchsep.labels.notes import Notes


@pytest.fixture(scope="session")
def chorale():
    """Three chords in three parts, with a held note and a repeated one."""
    rows = [(0.2, 0.9, 48), (0.2, 0.9, 64), (0.2, 1.7, 67), (1.0, 1.7, 43), (1.0, 1.7, 62)]
    rows += [(1.8, 2.5, 45), (1.8, 2.5, 62), (1.8, 2.5, 77)]
    onset, offset, midi = torch.tensor(rows, dtype=torch.float64).T
    return Notes(onset, offset, midi.long(), torch.full((len(rows),), 90))
