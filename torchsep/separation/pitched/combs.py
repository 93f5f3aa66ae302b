"""Harmonic combs on a spectrogram: what they add to it, and what they claim of it."""

from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from torchsep.dsp.segments import add_at
from torchsep.kernels.dispatch import combs_kernel

_REACH, _WIDTH = 5, 0.85  # bins: on each side of a harmonic, and the least deviation of its lobe
_SKIRT = 0.04  # what a lobe has throughout its reach, against its peak
_HELD = 2**15  # the most combs whose lobes are in memory at once


class Combs:
    """Gaussian lobes at the harmonics of `pitch` ``(comb,)``, in bins.

    They sum to `heights` ``(comb, harmonic)``, and are widened by the share `blur` of their
    frequency. Spectra are ``(row, bin)``, and `rows` says in which each comb lies.
    """

    def __init__(self, pitch: Tensor, heights: Tensor, blur: float, bins: int) -> None:
        self.pitch, self.heights, self.blur, self.bins = pitch, heights, blur, bins
        self.orders = torch.arange(1, heights.shape[1] + 1, device=pitch.device).to(pitch)

    def add_to(self, spectra: Tensor, rows: Tensor) -> None:
        """In place."""
        if kernel := combs_kernel(self.pitch, self.heights, spectra):
            return kernel(self.pitch, self.heights, self._shape).add_to(spectra, rows)
        for own, lobes, places, _ in self._held or self._lobes():
            index = (places + self.bins * rows[own, None]).flatten()
            add_at(spectra.view(-1), index, lobes.flatten())
        return None

    def claims(self, model: Tensor, x: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        """What each harmonic takes of `x` as a part of `model`, and how far each pitch is off."""
        if kernel := combs_kernel(self.pitch, self.heights, model, x):
            return kernel(self.pitch, self.heights, self._shape).claims(model, x, rows)
        claims, moves = [], []
        for own, lobes, places, distance in self._held or self._lobes():
            index = places + self.bins * rows[own, None]
            share = lobes / _picked(model, index)
            claimed = share * _picked(x, index)
            # A partial tells the pitch as far as it is the comb's own.
            trust = (claimed * share).detach().square()
            pull = (trust * distance).sum(0) @ self.orders
            moves.append(pull / (trust.sum(0) @ self.orders.square() + 1e-20))
            claims.append(claimed.sum(0))
        return torch.cat(claims), torch.cat(moves)

    @property
    def _shape(self) -> tuple[int, float, float, float]:
        return _REACH, _WIDTH, self.blur, _SKIRT

    @cached_property
    def _held(self) -> list[tuple[slice, Tensor, Tensor, Tensor]]:
        return [*self._lobes()] if len(self.pitch) <= _HELD else []

    def _lobes(self) -> Iterator[tuple[slice, Tensor, Tensor, Tensor]]:
        """Some combs, and as ``(tap, comb, harmonic)`` values, their bins and their offsets."""
        taps = torch.arange(-_REACH, _REACH + 1, device=self.pitch.device)[:, None, None]
        for start in range(0, max(1, len(self.pitch)), _HELD):
            own = slice(start, start + _HELD)
            centres = self.pitch[own, None] * self.orders
            places = centres.detach().round() + taps
            distance, width = places - centres, _WIDTH + self.blur * centres
            lobes = (distance.square() * (-0.5 / width.square())).exp() + _SKIRT
            inside = places.minimum(self.bins - places).clamp(0, 1)
            lobes = lobes * inside * (self.heights[own] / lobes.sum(0))
            yield own, lobes, places.clamp(0, self.bins - 1).long(), distance


def _picked(values: Tensor, index: Tensor) -> Tensor:
    return values.flatten().gather(0, index.flatten()).view_as(index)
