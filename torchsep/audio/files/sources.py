"""Tell a track's true sources from the sums and copies of them that often lie in its folder."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torchsep.audio.files.reading import Layout, read_blocks
from torchsep.audio.files.tracks import check_alike, equally_long
from torchsep.errors import TorchsepWarning

_RATE = 4000  # samples of a second that are compared
#: The share of a file's energy that the others leave unexplained, if it is their sum to within
#: rounding, and if it also went through a codec or a limiter.
_EXACT, _NEAR = 1e-5, 0.1
_SILENT = 1e-7  # of the loudest file's energy


@dataclass(frozen=True)
class Sources:
    """The true `files` by name, the names of the `others`, and the `layouts` of all by path."""

    files: dict[str, Path]
    others: list[str]
    layouts: dict[Path, Layout]

    @property
    def longest(self) -> Path:
        return max(self.files.values(), key=lambda path: self.layouts[path].length)

    def check(self, like: Path) -> None:
        """Refuse sources that cannot line up with `like`, and tell of those that end elsewhere."""
        for path in self.files.values():
            own, wanted = self.layouts[path], self.layouts[like]
            check_alike(path, own, like, wanted, length=False)
            if not equally_long(own, wanted):
                seconds = (own.length - wanted.length) / own.sample_rate
                how = (
                    "longer than {}, so its end is cut"
                    if seconds > 0
                    else "shorter than {}, so it ends in silence"
                )
                message = f"{path} is {abs(seconds):.2f} s {how.format(like)}"
                warnings.warn(message, TorchsepWarning, stacklevel=1)


def true_sources(files: Mapping[str, Path], mixture: Path | None = None) -> Sources:
    """Those of a track's `files` that are no sum or copy of others, by what they hold.

    Of two copies, the one with the shorter name stays. Memory holds a few samples of each second.
    """
    paths = [*files.values(), *[mixture] * bool(mixture)]
    sketches, layouts = zip(*map(_sketch, filter(None, paths)), strict=True)
    signals = np.zeros((len(paths), max(map(len, sketches))))
    for row, sketch in zip(signals, sketches, strict=True):
        row[: len(sketch)] = sketch
    names, gram = [*files], signals @ signals.T
    energies = gram.diagonal()
    sounding = [i for i in range(len(names)) if energies[i] > _SILENT * energies.max()]
    kept = sorted(sounding, key=lambda i: (len(names[i]), names[i]), reverse=True)
    whole = len(names) if mixture and energies[-1] else None
    enough = signals.shape[1] > 20 * len(paths)  # or anything would be a sum of the others
    while enough and len(kept) > 1 and (index := _derived(gram, kept, whole)) is not None:
        kept.remove(index)
    others = [names[i] for i in sounding if i not in kept]
    true = {name: path for name, path in files.items() if name not in others}
    return Sources(true, others, dict(zip(filter(None, paths), layouts, strict=True)))


def _derived(gram: NDArray[np.float64], kept: list[int], mixture: int | None) -> int | None:
    """The first of the `kept` signals that the others explain best, if they explain it well."""
    from scipy.optimize import nnls

    sizes = np.sqrt(gram.diagonal()).clip(1e-300)
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    units = np.sqrt(values.clip(0))[:, None] * vectors.T  # columns with the same inner products

    def unexplained(index: int) -> float:
        others = [i for i in (*kept, mixture) if i not in (index, None)]
        return max(_EXACT, nnls(units[:, others], units[:, index], maxiter=10_000)[1] ** 2)

    def misfit(members: list[int]) -> float:
        """How far their sum is from the mixture, at any level."""
        total = units[:, members] @ sizes[members]
        return 1 - (total @ units[:, mixture]) ** 2 / (total @ total + 1e-300)

    def needed(index: int) -> bool:
        """A source that drowns the others, or a second microphone on one, is in the mixture."""
        others = [i for i in kept if i != index]
        return mixture is not None and misfit(others) > 2 * misfit(kept) + 1e-3

    for share, _, index in sorted((unexplained(i), place, i) for place, i in enumerate(kept)):
        if share <= _EXACT or (share < _NEAR and not needed(index)):
            return index
    return None


def _sketch(path: Path) -> tuple[NDArray[np.float32], Layout]:
    """Some samples of a blend of the channels, at times that are the same for every file.

    They are uneven, or tones would pass for one another by aliasing.
    """
    kept, layout = [], Layout(0, 0, 0)
    for block in read_blocks(path, warn=False):
        start, rate = layout.length, block.sample_rate
        layout = replace(block.layout, length=start + block.layout.length)
        steps = np.arange(max(0, start * _RATE // rate - 1), layout.length * _RATE // rate + 1)
        places = ((steps + (steps % 9973) ** 2 * 0.618034 % 1) * rate / _RATE).astype(int)
        places = places[(places >= start) & (places < layout.length)] - start
        blend = np.linspace(1, 0.5, layout.channels, dtype=np.float32)
        kept.append(blend @ block.waveform.numpy()[:, places] / blend.sum())
    return np.concatenate(kept), layout
