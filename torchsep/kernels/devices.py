"""Devices and their memory."""

import re

import torch

from torchsep.errors import SettingError, check_number


def choose_device(name: object) -> torch.device:
    """The device that `name` asks for. ``auto`` is a CUDA GPU if there is one, else the CPU."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if not isinstance(name, str) or not re.fullmatch(r"cpu|mps|cuda(:\d+)?", name):
        raise SettingError(f"device must be one of auto, cpu, cuda, cuda:N, mps, not {name!r}")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        count = torch.cuda.device_count() or "no"
        raise SettingError(f"device={name}, but torch sees {count} CUDA GPU(s); use device=cpu")
    if device.type == "mps" and not torch.backends.mps.is_available():
        raise SettingError("device=mps, but torch sees no Apple GPU; use device=cpu")
    return device


def memory_budget(device: torch.device, gigabytes: object, kernels: str = "auto") -> float:
    """The bytes that a batch may take. A CPU gains nothing from batches beyond its caches.

    With ``kernels=torch`` it takes those of a small GPU.
    """
    if gigabytes != "auto":
        return 1e9 * check_number("executor.memory", gigabytes)
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0] / 2
    return 0.25e9 if device.type == "cpu" and kernels != "torch" else 4e9


def out_of_memory(error: BaseException) -> bool:
    """Whether a device, the CPU included, could not allocate."""
    told = isinstance(error, RuntimeError) and re.search(
        "out of memory|allocate memory", str(error)
    )
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or bool(told)
