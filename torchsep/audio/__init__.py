"""Audio files, mixing and rooms."""

from torchsep.audio.reading import read
from torchsep.audio.synth import samba
from torchsep.audio.writing import write

__all__ = ["read", "samba", "write"]
