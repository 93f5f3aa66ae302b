"""Audio files, mixing and rooms."""

from torchsep.audio.consort import chorale
from torchsep.audio.mixing import mix
from torchsep.audio.reading import read
from torchsep.audio.rooms import MeasuredRoom, SimulatedRoom
from torchsep.audio.synth import samba
from torchsep.audio.writing import write

__all__ = ["MeasuredRoom", "SimulatedRoom", "chorale", "mix", "read", "samba", "write"]
