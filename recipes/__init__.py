"""The data that each shipped model is trained on. The Makefile runs these scripts."""

import os
from pathlib import Path

DATA = Path(os.environ.get("TORCHSEP_DATA", Path(__file__).parents[2] / "shared" / "data"))
CLONES = Path(os.environ.get("TORCHSEP_CLONES", Path(__file__).parents[2] / "clones"))
