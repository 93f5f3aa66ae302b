"""Plain networks, and the saving and loading of trained models."""

# Importing a network registers its kind.
from torchsep.networks import (  # noqa: F401
    affinity,
    beats,
    dictionary,
    hosts,
    live,
    mask_refinement,
    masker,
    note_assignment,
    onsets,
    refiner,
    stems,
    strokes,
    transcriber,
    vocals,
)
from torchsep.networks.checkpoint import load
from torchsep.networks.classification import classifiers, ensemble, maps, probe  # noqa: F401

__all__ = ["load"]
