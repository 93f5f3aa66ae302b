"""Plain networks, and the saving and loading of trained models."""

from torchsep.networks import dictionary  # noqa: F401 - registers its kind of checkpoint
from torchsep.networks.checkpoint import load

__all__ = ["load"]
