"""Split music recordings into instruments and say what is playing.

Subpackages load on first use, so that ``torchsep --help`` does not wait for torch.
"""

from importlib import import_module
from typing import Any

from torchsep.errors import InputError, SettingError, TorchsepError, TorchsepWarning

__version__ = "0.4.0"
__all__ = [
    "InputError",
    "SettingError",
    "TorchsepError",
    "TorchsepWarning",
    "analysis",
    "audio",
    "beats",
    "classify",
    "dsp",
    "factor",
    "kernels",
    "metrics",
    "networks",
    "onsets",
    "pitch",
    "report",
    "run",
    "separate",
    "separation",
    "stream",
    "training",
    "transcribe",
]

#: The module of each function that is exported here.
_HOMES = {
    "beats": "api",
    "classify": "api",
    "onsets": "api",
    "pitch": "api",
    "run": "commands",
    "separate": "separation",
    "stream": "separation.live.building",
    "transcribe": "api",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"torchsep.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"torchsep.{name}")
    raise AttributeError(f"module 'torchsep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
