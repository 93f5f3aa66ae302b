"""Choose excerpts from all over a recording, in one pass and without knowing its length."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

_SILENT = 0.03  # of the level of the loudest stretch
_SPARE = 3  # stretches that are held for each that is wanted
_FRAME, _BANDS = 2048, 32
_ENOUGH = 3  # excerpts in which a sound should be heard, or half of them if they are few
_NEW = 3.0  # dB, as a mean over the bands, by which a new sound stands out


class ExcerptSampler:
    """Is given every stretch of `size` samples in turn, and holds few but enough for `count`.

    The excerpts are spread evenly. Then up to half of them give way to stretches in which something
    sounds that too few of them hold, such as a player who enters only briefly.
    """

    def __init__(self, count: int, size: int) -> None:
        self.count, self.size = count, size
        self.levels: list[float] = []
        self.loudest = 0.0
        self.held: dict[int, Tensor] = {}
        self.unusual: dict[int, Tensor] = {}
        self.spectra: dict[int, Tensor] = {}

    def add(self, stretch: Tensor) -> None:
        """When it is full, silent stretches go first, then every other one, and so on."""
        index = len(self.levels)
        self.held[index] = self.unusual[index] = stretch.clone()  # without the block around it
        self.levels.append(float(stretch.std(correction=0)))
        self.loudest, self.spectra[index] = max(self.loudest, self.levels[-1]), _spectrum(stretch)
        if len(self.held) > _SPARE * self.count:
            del self.held[min(self.held, key=lambda i: (self._sounds(i), i & -i or math.inf))]
        if len(unusual := [*self.unusual]) > self.count:
            del self.unusual[unusual[int(self._novelty(unusual, [*self.spectra]).argmin())]]
        self.spectra = {i: self.spectra[i] for i in self.held | self.unusual}

    def chosen(self) -> dict[int, Tensor]:
        """Up to `count` stretches by their numbers."""
        taken, every = self._spread(), self.held | self.unusual
        spread = [*taken]
        for _ in range(self.count // 2):
            if not (others := [i for i in every if i not in taken and self._sounds(i)]):
                break
            novelty, worth = self._novelty(others, taken), self._novelty(spread, taken)
            if novelty.max() < _NEW + worth.median():
                break
            taken.remove(spread.pop(int(worth.argmin())))
            taken.append(others[int(novelty.argmax())])
        self.held, self.unusual = {}, {}
        return {index: every[index] for index in sorted(taken)}

    def _spread(self) -> list[int]:
        """Those nearest to even steps through all that is not silent."""
        sounding = list(filter(self._sounds, range(len(self.levels))))
        free = [place for place, index in enumerate(sounding) if index in self.held]
        taken = []
        for step in range(count := min(self.count, len(free))):
            ideal = int((step + 0.5) * len(sounding) / count)
            free.remove(nearest := min(free, key=lambda place: abs(place - ideal)))
            taken.append(sounding[nearest])
        return taken

    def _novelty(self, some: Sequence[int], among: Sequence[int]) -> Tensor:
        """How far each of `some` rises above all but a few of the stretches `among`, in dB."""
        own, others = (torch.stack([self.spectra[i] for i in each]) for each in (some, among))
        rises = (own[:, None] - others).relu().square().mean(-1).sqrt()
        return rises.kthvalue(min(_ENOUGH, (len(among) + 1) // 2), 1).values

    def _sounds(self, index: int) -> bool:
        return self.levels[index] >= _SILENT * self.loudest


def _spectrum(stretch: Tensor) -> Tensor:
    """The mean and the peak level in bands of a quarter octave, down to 50 dB below the highest."""
    frames = pad(stretch, (0, -stretch.shape[-1] % _FRAME)).unflatten(-1, (-1, _FRAME))
    spectra = torch.fft.rfft(frames * torch.hann_window(_FRAME)).to(torch.complex128)
    power = (spectra.real.square() + spectra.imag.square()).reshape(-1, *spectra.shape[-2:]).sum(0)
    edges = (
        (torch.logspace(1, 10, _BANDS + 1, 2) + torch.arange(_BANDS + 1) / 2).long().clamp_max(1024)
    )
    bands = power.cumsum(-1)[:, edges].diff()
    levels = torch.stack([bands.mean(0), bands.amax(0)])
    return 10 * (levels + 1e-5 * levels.amax(1, keepdim=True) + 1e-30).log10().flatten().float()
