"""Training recipes, as the ``model`` configs name them. Only this package imports Lightning."""

from torchsep.training import augment
from torchsep.training.data import ClipData, SongData

__all__ = ["ClipData", "SongData", "augment"]
