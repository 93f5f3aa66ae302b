"""Compile numba kernels once and keep them on disk."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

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


class _QuickCache(caching.FunctionCache):
    """Loads machine code without first importing the compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with patch.object(context, "refresh"):
            return super().load_overload(signature, context)


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached beside the source or in the user's cache folder."""
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # neither is writable: compile in each process instead
        kernel.enable_caching()
        kernel._cache = _QuickCache(function)
    return kernel
