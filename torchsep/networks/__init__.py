"""Plain networks, and the saving and loading of trained models."""

from torchsep.networks import affinity, dictionary  # noqa: F401 - each registers its checkpoints
from torchsep.networks.checkpoint import load

__all__ = ["load"]
