"""What ``torchsep benchmark`` runs on each device, to see whether it gives what the CPU does."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from torch import Tensor

from torchsep import api, commands
from torchsep.audio import chorale, read, samba, write
from torchsep.commands._toys import TRAININGS, write_toys
from torchsep.separation import separate

_RATE = 44100
_TOLERANCE = 0.05  # of the result's norm; a note or a component may go the other way

#: The name of a check, its seconds of audio, and what it gives with some settings.
Check = tuple[str, float, Callable[..., Tensor]]


def check(kind: str, device: str, seed: int) -> Iterator[list[Any]]:
    """Rows of the device, a check, its seconds, its speed, its error and a verdict."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, seconds, run in CHECKS[kind](Path(folder), seed):
            try:
                # The first call loads and compiles, and on a CPU it shows that the result repeats.
                expected = run(device="cpu").float() if seconds else None
                first = run(device=device).cpu().float() if device != "cpu" else expected
                start = time.perf_counter()
                found = run(device=device).cpu().float()
            except Exception as error:  # a driver or compiler may fail in any way
                problem = f"{type(error).__name__}: {str(error).strip()[:80]}"
                yield [device, name, None, None, None, problem]
                continue
            taken, off, verdict = time.perf_counter() - start, None, "right"
            if expected is not None and first is not None:
                off = float(torch.dist(found, expected) / expected.norm())
                verdict = "wrong" if not off < _TOLERANCE else verdict
                verdict = verdict if found.equal(first) else "differs between runs"
            speed = seconds / taken if seconds else None
            yield [device, name, taken, speed, None if off is None else f"{off:.0e}", verdict]


@cache
def _played(piece: str, seconds: int, seed: int) -> Tensor:
    """In stereo. Past ten seconds it repeats."""
    play = {"samba": samba, "chorale": chorale}[piece]
    sources = play(seconds=min(seconds, 10), sample_rate=_RATE, seed=seed)
    pans = torch.linspace(0.3, 0.7, len(sources))[:, None, None]
    return torch.cat([pans * sources, (1 - pans) * sources], 1).sum(0).tile(-(-seconds // 10))


def _in_memory(seconds: int, folder: Path, seed: int) -> Iterator[Check]:
    def call(function: Callable[..., Any], piece: str, name: str, **own: Any) -> Callable[..., Any]:
        x = _played(piece, seconds, seed)
        return lambda **on: getattr(function(x, _RATE, **own, **on), name)

    each = {
        "separate, percussion": call(separate, "samba", "audio", sources=2),
        "separate, pitched": call(separate, "chorale", "audio", sources=2),
        "separate, song": call(separate, "chorale", "audio", route="song"),
        "transcribe": lambda **on: call(api.transcribe, "chorale", "midi")(**on).bincount(
            None, 128
        ),
        "classify": call(api.classify, "chorale", "probabilities"),
        "onsets": call(api.onsets, "samba", "strength"),
        "pitch": call(api.pitch, "chorale", "salience"),
    }
    return ((f"{name}, {seconds} s", seconds, run) for name, run in each.items())


def _files(folder: Path, seed: int) -> Iterator[Check]:
    def separated(name: str, route: str, **on: str) -> Tensor:
        settings = {"route": route, "sources": 2, "overwrite": True, "executor.workers": 1, **on}
        _run("separate", folder / name, out := folder / f"{name}-{route}", settings)
        return torch.cat([read(path).waveform for path in sorted(out.glob("*/*.wav"))], 1)

    for route, piece in (("song", "chorale"), ("pitched", "chorale"), ("percussion", "samba")):
        for name, lengths in (("long", [90]), ("batch", [4, 4.1, 4.2, 4.3, 4.4, 4.5, 4.6, 4.7])):
            (folder / (own := f"{name}-{route}-in")).mkdir()
            for index, seconds in enumerate(lengths):
                x = _played(piece, 90, seed)[:, index * _RATE :][:, : round(seconds * _RATE)]
                write(folder / own / f"{index}.wav", x, _RATE)
            title = f"separate, {route}, {len(lengths)} file(s) of {lengths[0]} s"
            yield title, sum(lengths), partial(separated, own, route)


def _trainings(folder: Path, seed: int) -> Iterator[Check]:
    """A device draws other random numbers, so these only have to end with finite weights."""

    def trained(model: str, **on: str) -> Tensor:
        data, keys = TRAININGS[model]
        settings = {"model": model, "cache": None, "overwrite": True, **keys, **on}
        _run("train", folder / data, folder / model, settings)
        return torch.zeros(1)

    write_toys(folder, seed)
    return ((f"train, {model}", 0, partial(trained, model)) for model in TRAININGS)


def _run(command: str, path: Path, out: Path, settings: dict[str, Any]) -> None:
    for error in commands.run(command, path, out, **settings).failed.values():
        raise RuntimeError(error.partition(": ")[2])


CHECKS: dict[str, Callable[[Path, int], Iterator[Check]]] = {
    "clips": partial(_in_memory, 3),
    "recordings": partial(_in_memory, 40),
    "files": _files,
    "training": _trainings,
}
