"""Choose excerpts from all over a recording, in one pass and without knowing its length."""

import math

from torch import Tensor

_SILENT = 0.03  # of the level of the loudest stretch
_SPARE = 3  # stretches that are held for each that is wanted


class ExcerptSampler:
    """Is given every stretch of `size` samples in turn, and holds few but enough for `count`."""

    def __init__(self, count: int, size: int) -> None:
        self.count, self.size = count, size
        self.levels: list[float] = []
        self.loudest = 0.0
        self.held: dict[int, Tensor] = {}

    def add(self, stretch: Tensor) -> None:
        """When it is full, silent stretches go first, then every other one, and so on."""
        self.held[len(self.levels)] = stretch
        self.levels.append(float(stretch.std(correction=0)))
        self.loudest = max(self.loudest, self.levels[-1])
        if len(self.held) > _SPARE * self.count:
            del self.held[min(self.held, key=lambda i: (self._sounds(i), i & -i or math.inf))]

    def chosen(self) -> dict[int, Tensor]:
        """Up to `count` stretches by their numbers, spread over all that is not silent."""
        sounding = list(filter(self._sounds, range(len(self.levels))))
        free = [place for place, index in enumerate(sounding) if index in self.held]
        taken = []
        for step in range(count := min(self.count, len(free))):
            ideal = int((step + 0.5) * len(sounding) / count)
            free.remove(nearest := min(free, key=lambda place: abs(place - ideal)))
            taken.append(sounding[nearest])
        held, self.held = self.held, {}
        return {index: held[index] for index in sorted(taken)}

    def _sounds(self, index: int) -> bool:
        return self.levels[index] >= _SILENT * self.loudest
