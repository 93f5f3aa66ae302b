"""Settings for a process that is torchsep's own. Importing the library changes none of them."""

import atexit
import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for them


def tune() -> None:
    """Spend less time on collecting garbage and on asking the system for memory."""
    # Importing torch makes a million objects that all stay, and each collection would visit them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Each clip needs the same large buffers as the last. Keeping them saves their page faults.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**28)
