"""Plain networks, and the saving and loading of trained models."""

# Importing a network registers its kind.
from torchsep.networks import affinity, classifiers, dictionary, masker, refiner  # noqa: F401
from torchsep.networks.checkpoint import load

__all__ = ["load"]
