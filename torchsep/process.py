"""Settings for a process that is torchsep's own. Importing the library changes none of them."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's names for them


def tune() -> None:
    """Spend less time on collecting garbage and on asking the system for memory."""
    # Importing torch makes a million objects that all stay, and each collection would visit them.
    gc.set_threshold(100_000)
    atexit.register(_skip_last_collection)
    # Each clip needs the same large buffers as the last. Keeping them saves their page faults.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 2**25)
        mallopt(_TRIM_THRESHOLD, 2**28)
        mallopt(_ARENA_MAX, 1)  # so that what one thread frees serves the others


def expect_large_buffers() -> None:
    """Free one buffer of the largest size that glibc adapts to. It changes no setting.

    Until glibc has seen one, it hands smaller ones back to the system after each use.
    """
    bytes(2**25 - 2**16)


def release_memory() -> None:
    """Hand freed memory back to the system. It changes no setting, so any process may."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _skip_last_collection() -> None:
    # Triton, which torch's optimisers import, reports what is not collected as leaked.
    if "triton" not in sys.modules:
        gc.freeze()


@contextmanager
def without_main() -> Iterator[None]:
    """Processes that are spawned within the block do not run the caller's script again.

    So a script needs no ``if __name__ == "__main__"`` to call torchsep.
    """
    main = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {
        name: main.get(name) for name in ("__spec__", "__file__") if name in main
    }
    main["__spec__"] = None
    main.pop("__file__", None)
    try:
        yield
    finally:
        main.update(hidden)
