import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from torchsep import kernels
from torchsep.kernels.dispatch import magnitude_kernel
from torchsep.parallel import parallel_map, pieces_at_once
from torchsep.separation import Median

pytestmark = pytest.mark.usefixtures("two_threads")


def test_two_items_are_worked_on_at_once_and_come_back_in_order():
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        kernel = magnitude_kernel(torch.ones(2, dtype=torch.complex64))
        return item, torch.get_num_threads(), torch.is_grad_enabled(), kernel

    with kernels.use("torch"):
        assert list(parallel_map(work, range(6), 2)) == [(i, 1, False, None) for i in range(6)]


def test_a_failure_ends_the_work_and_leaves_the_threads_as_they_were():
    items = iter(range(100))
    with pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda item: 1 / item, items, 2))
    assert next(items) == 3
    with ThreadPoolExecutor(1) as pool:
        assert torch.get_num_threads() == pool.submit(torch.get_num_threads).result() == 2


def test_foreign_modules_large_pieces_and_gpus_get_one_lane():
    class Mine(torch.nn.Module):
        pass

    cpu = torch.device("cpu")
    assert pieces_at_once(Median(), cpu, 10**6) == 2
    assert pieces_at_once(torch.nn.Sequential(Median(), Mine()), cpu, 10**6) == 1
    assert pieces_at_once(Median(), cpu, 10**8) == 1
    assert pieces_at_once(Median(), torch.device("cuda"), 10**6) == 1
