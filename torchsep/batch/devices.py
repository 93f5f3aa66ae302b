"""The ``device`` setting."""

import re

import torch

from torchsep.errors import SettingError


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
