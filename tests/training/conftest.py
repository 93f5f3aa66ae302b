import multiprocessing
import os
import pickle

import pytest
from torch.utils.data import DataLoader


@pytest.fixture(autouse=True)
def _as_where_processes_are_spawned(monkeypatch):
    """All that any model hands to a loader must bear pickling, as on macOS and Windows.

    With TORCHSEP_SPAWN=1 a process is really spawned for each, which takes seconds every time.
    """
    start = DataLoader.__iter__

    def checked(loader):
        if os.environ.get("TORCHSEP_SPAWN"):
            loader.num_workers, loader.prefetch_factor = 1, 2
            loader.multiprocessing_context = multiprocessing.get_context("spawn")
        else:
            pickle.dumps((loader.dataset, loader.collate_fn))
        return start(loader)

    monkeypatch.setattr(DataLoader, "__iter__", checked)
