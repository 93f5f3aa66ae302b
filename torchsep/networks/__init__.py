"""Plain networks, and the saving and loading of trained models."""

from torchsep.networks import affinity, classifiers, masker  # noqa: F401 - they register kinds
from torchsep.networks.checkpoint import load

__all__ = ["load"]
