"""Plain networks, and the saving and loading of trained models."""

# Importing a network registers its kind.
from torchsep.networks import (  # noqa: F401
    affinity,
    classifiers,
    committee,
    dictionary,
    masker,
    mender,
    onsets,
    players,
    refiner,
    transcriber,
    vocals,
)
from torchsep.networks.checkpoint import load

__all__ = ["load"]
