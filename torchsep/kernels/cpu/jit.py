"""Compile numba kernels once and keep them on disk."""

import hashlib
import logging
import pickletools
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event

from torchsep.kernels.cpu import simd

log = logging.getLogger(__name__)

_HELPERS = "blocks", "momentum", "simd", "threads", "tiles"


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


@cache
def assumptions() -> str:
    """A hash of what the machine code rests on, and numba's own key may leave out.

    With ``NUMBA_CPU_NAME=generic``, machines that share a cache differ only in `simd.WIDTH`.
    """
    helpers = (Path(__file__).parent.joinpath(f"{name}.py").read_bytes() for name in _HELPERS)
    machine = (
        f"{simd.WIDTH} {binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    )
    return hashlib.sha256(machine.encode() + b"".join(helpers)).hexdigest()[:12]


def jit(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached beside the source or in the user's cache folder."""
    function.__qualname__ += f"_{assumptions()}"  # which names the files of its cache
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # neither is writable: compile in each process instead
        kernel.enable_caching()
        _drop_damaged(Path(kernel.stats.cache_path))
    return kernel


@cache
def _drop_damaged(folder: Path) -> None:
    """A full disk or a killed copy cuts a cache's files short, and numba would raise on them."""
    for path in folder.glob(f"*_{assumptions()}-*.nb[ic]"):
        with suppress(OSError), path.open("rb") as file:
            try:
                for _ in range(1 + (path.suffix == ".nbi")):  # an index is two pickles
                    deque(pickletools.genops(file), 0)
            except ValueError:
                path.unlink()
