"""Compile numba kernels once and keep them on disk."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

log = logging.getLogger(__name__)


class _Announce(event.Listener):
    """Says why a first run pauses. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compiling: event.Event) -> None:
        if not self.said and compiling.data["dispatcher"].__module__.startswith(__package__):
            self.said = True
            log.info("Compiling kernels for this CPU. They are cached, so this happens once.")

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _Announce())


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached beside the source or in the user's cache folder."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # neither is writable: compile in each process instead
        return numba.njit(nogil=True, error_model="numpy")(function)
