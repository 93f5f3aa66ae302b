"""Audio files, mixing and rooms."""

from torchsep.audio.files.reading import read
from torchsep.audio.files.writing import write
from torchsep.audio.mixing.mixdown import mix
from torchsep.audio.mixing.rooms import MeasuredRoom, SimulatedRoom
from torchsep.audio.synthesis.chorale import chorale
from torchsep.audio.synthesis.samba import samba

__all__ = ["MeasuredRoom", "SimulatedRoom", "chorale", "mix", "read", "samba", "write"]
