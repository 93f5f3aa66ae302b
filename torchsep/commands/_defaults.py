"""Run each command's default on a device, and compare what it gives with the CPU's."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from torchsep import api
from torchsep.audio import chorale, samba
from torchsep.separation import separate

_RATE, _SECONDS = 44100, 3
_TOLERANCE = 0.05  # of the result's norm; a note or a component may go the other way

#: What each hears, and the numbers to compare.
_COMMANDS: dict[str, tuple[str, Callable[..., Tensor]]] = {
    "separate, percussion": ("samba", lambda *x, **on: separate(*x, **on).audio),
    "separate, pitched": ("chorale", lambda *x, **on: separate(*x, **on).audio),
    "separate, song": ("chorale", lambda *x, **on: separate(*x, route="song", **on).audio),
    "transcribe": ("chorale", lambda *x, **on: api.transcribe(*x, **on).midi.bincount(None, 128)),
    "classify": ("chorale", lambda *x, **on: api.classify(*x, **on).probabilities),
    "onsets": ("samba", lambda *x, **on: api.onsets(*x, **on).strength),
    "pitch": ("chorale", lambda *x, **on: api.pitch(*x, **on).salience),
}


def check_commands(device: str, seed: int) -> Iterator[list[Any]]:
    """The device, the command, its speed with its models' loading, its error, and a verdict."""
    recordings = {
        play.__name__: play(seconds=_SECONDS, sample_rate=_RATE, seed=seed).sum(0)
        for play in (samba, chorale)
    }
    for name, (piece, run) in _COMMANDS.items():
        x = recordings[piece]
        expected = run(x, _RATE, device="cpu", kernels="torch").float()
        try:
            for _ in range(1 + (device != "cpu")):  # a GPU first tries its kernels
                start = time.perf_counter()
                found = run(x, _RATE, device=device).cpu()
        except Exception as error:  # a driver or compiler may fail in any way
            yield [device, name, None, None, f"{type(error).__name__}: {str(error).strip()[:80]}"]
            continue
        speed = _SECONDS / (time.perf_counter() - start)
        off = float(torch.dist(found.float(), expected) / expected.norm())
        yield [device, name, speed, f"{off:.0e}", "right" if off < _TOLERANCE else "wrong"]
