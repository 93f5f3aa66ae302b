"""The tracker modules of Debian's games, played by libopenmpt. Their rows give exact bars."""

import ctypes
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from recipes.beats import RATE, SECONDS
from recipes.songs import SHARE

_FOLDERS = [
    *("games/biniax2", "games/bomberclone", "games/circuslinux", "games/freedroid"),
    *("games/gl-117", "games/ironseed", "games/madbomber", "games/njam", "games/pekka-kana-2"),
    *("games/pingus", "games/rafkill", "games/ri-li", "games/tecnoballz", "open-invaders", "pachi"),
]
_BLOCK, _LONGEST = 64, 150  # samples between looks at the row; seconds of each module


def files() -> list[Path]:
    found = (path for name in _FOLDERS for path in sorted((SHARE / name).rglob("*")))
    return [own for own in found if own.suffix.lower() in (".mod", ".xm", ".it", ".s3m")]


def _played(path: Path) -> tuple[np.ndarray, list[tuple[float, int, int]]]:
    """The audio, and the time, place in the order of patterns and number of each row."""
    library, data = ctypes.CDLL("libopenmpt.so.0"), path.read_bytes()
    create = library.openmpt_module_create_from_memory
    create.restype = ctypes.c_void_p
    module = ctypes.c_void_p(create(data, ctypes.c_size_t(len(data)), None, None, None))
    blocks, rows = np.zeros((_LONGEST * RATE // _BLOCK, _BLOCK), np.float32), []
    for index, block in enumerate(blocks if module else ()):
        into = ctypes.c_void_p(block.ctypes.data)
        if not library.openmpt_module_read_float_mono(module, RATE, ctypes.c_size_t(_BLOCK), into):
            break
        order = library.openmpt_module_get_current_order(module)
        row = library.openmpt_module_get_current_row(module)
        if not rows or rows[-1][1:] != (order, row):
            rows.append((index * _BLOCK / RATE, order, row))
    library.openmpt_module_destroy(module)
    return blocks.ravel(), rows


def clips(path: Path) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Audio, beats and places in the bar, from runs of whole patterns of 32, 64 or 128 rows."""
    audio, rows = _played(path)
    patterns = [np.array([*own]) for _, own in groupby(rows, lambda row: row[1])]
    for whole, run in groupby(patterns, lambda own: len(own) in (32, 64, 128) and own[0, 2] == 0):
        times, _, numbers = np.concatenate([*run]).T
        for start in np.arange(times[0], times[-1] - SECONDS, SECONDS) if whole else ():
            inside = (times >= start) & (times < start + SECONDS)
            # The rows in a beat are not stated. They are those that give 80 to 160 beats a minute.
            size = 2 ** np.ceil(np.log2(60 / 160 * inside.sum() / SECONDS))
            on = inside & (numbers % size == 0)
            if size in (2, 4, 8) and np.ptp(gaps := np.diff(times[on])) < 0.1 * gaps.mean():
                own = audio[round(start * RATE) :][: SECONDS * RATE]
                if own.std() > 1e-3:
                    yield own, times[on] - start, (numbers[on] // size % 4 + 1).astype(int)
