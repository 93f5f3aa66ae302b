"""Split music recordings into instruments and say what is playing.

Subpackages load on first use, so that ``torchsep --help`` does not wait for torch.
"""

from importlib import import_module
from typing import Any

from torchsep.errors import InputError, SettingError, TorchsepError, TorchsepWarning

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "SettingError",
    "TorchsepError",
    "TorchsepWarning",
    "analysis",
    "audio",
    "dsp",
    "factor",
    "kernels",
    "metrics",
    "networks",
    "report",
    "separate",
    "separation",
]


def __getattr__(name: str) -> Any:
    if name == "separate":
        return import_module("torchsep.separation").separate
    if name in __all__:
        return import_module(f"torchsep.{name}")
    raise AttributeError(f"module 'torchsep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
