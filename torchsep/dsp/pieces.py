"""Cut a long signal into overlapping pieces, and join what was made of them.

Where the work on a piece is exact but for its edges, those are dropped by `Piece.core`. Where it
is not, as with a separation, the pieces are joined by `crossfade`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Piece:
    """A stretch of a signal, ``(..., time)``, that begins at sample `start`."""

    samples: Tensor
    start: int
    last: bool

    @property
    def end(self) -> int:
        return self.start + self.samples.shape[-1]

    def core(self, overlap: int, hop: float = 1) -> slice:
        """Its frames, `hop` samples apart, up to the middle of each overlap with a neighbour."""
        first = round(self.start / hop)
        middles = self.start + overlap // 2, self.end - overlap + overlap // 2
        start, end = (round(own / hop) - first for own in middles)
        return slice(start if self.start else 0, None if self.last else end)


def pieces(blocks: Iterable[Tensor], size: int, overlap: int = 0) -> Iterator[Piece]:
    """Regroup blocks into pieces of `size` samples that share `overlap` with the next.

    With an overlap, the last piece is up to half as long again rather than very short.
    """
    held: list[Tensor] = []
    start, length, hop, enough = 0, 0, size - overlap, size + (size // 2 if overlap else 0)
    for block in blocks:
        held.append(block)
        length += block.shape[-1]
        while length > enough:
            samples = held[0] if len(held) == 1 else torch.cat(held, -1)
            yield Piece(samples[..., :size], start, False)
            held, start, length = [samples[..., hop:]], start + hop, length - hop
    yield Piece(held[0] if len(held) == 1 else torch.cat(held, -1), start, True)


def crossfade(results: Iterable[Piece], ramp: Tensor) -> Iterator[Tensor]:
    """Join pieces into consecutive blocks. `ramp` is the later one's share over an overlap."""
    tail = None

    def joined(piece: Piece) -> Tensor:
        nonlocal tail
        x, end = piece.samples, piece.samples.shape[-1] - len(ramp) * (not piece.last)
        head = x[..., : len(ramp)] if tail is None else tail.lerp(x[..., : len(ramp)], ramp.to(x))
        tail = x[..., end:].clone()
        return torch.cat([head, x[..., len(ramp) : end]], -1)

    return map(joined, results)
