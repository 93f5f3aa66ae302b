"""Stereo stems at full bandwidth, for the `song` and `kit` models. See ``__main__``."""

from pathlib import Path

RATE, SECONDS = 44100, 12
LENGTH = RATE * SECONDS
SHARE = Path("/usr/share")
