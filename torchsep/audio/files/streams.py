"""Walk through recordings too long to hold, in memory that does not depend on their length."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Audio, Layout, read_blocks
from torchsep.audio.files.tracks import check_alike


@dataclass(frozen=True)
class Piece:
    """A stretch of a recording, ``(..., time)``, that begins at sample `start`."""

    samples: Tensor
    start: int
    last: bool

    @property
    def end(self) -> int:
        return self.start + self.samples.shape[-1]


def read_start(path: Path, seconds: float) -> tuple[Audio, bool]:
    """The first `seconds` of a file, and whether that is all of it."""
    blocks, length = [], 0
    with closing(read_blocks(path)) as reader:
        for block in reader:
            blocks.append(block.waveform)
            limit, length = round(seconds * block.sample_rate), length + block.waveform.shape[-1]
            if length > limit:
                break
    return Audio(torch.cat(blocks, -1)[:, :limit], block.sample_rate), length <= limit


def measure(path: Path, sampler: ExcerptSampler | None = None) -> Layout:
    """Decode a whole file to learn its size, and that it is sound. It passes through `sampler`."""
    layout = Layout(0, 0, 0)

    def blocks() -> Iterator[Tensor]:
        nonlocal layout
        for block in read_blocks(path):
            layout = replace(block.layout, length=layout.length + block.layout.length)
            yield block.waveform

    if sampler is None:
        deque(blocks(), 0)
    else:
        for piece in pieces(blocks(), sampler.size):
            sampler.add(piece.samples)
    return layout


def pieces(blocks: Iterable[Tensor], size: int, overlap: int = 0) -> Iterator[Piece]:
    """Regroup blocks into pieces of `size` samples that share `overlap` with the next.

    With an overlap, the last piece is up to half as long again rather than very short.
    """
    held: list[Tensor] = []
    start, length, enough = 0, 0, size + (size // 2 if overlap else 0)
    for block in blocks:
        held.append(block)
        length += block.shape[-1]
        while length > enough:
            samples = held[0] if len(held) == 1 else torch.cat(held, -1)
            yield Piece(samples[..., :size], start, False)
            held, start, length = (
                [samples[..., size - overlap :]],
                start + size - overlap,
                length - size + overlap,
            )
    yield Piece(torch.cat(held, -1), start, True)


class Recording:
    """Files that line up, read side by side: a mixture first, and any true sources after it.

    A `sampler` picks its `excerpts` while the mixture is measured.
    """

    def __init__(self, paths: Sequence[Path], sampler: ExcerptSampler | None = None) -> None:
        self.paths, self.sampler, self.layout = paths, sampler, measure(paths[0], sampler)
        for path in paths[1:]:
            check_alike(path, measure(path), paths[0], self.layout)

    def pieces(self, size: int, overlap: int = 0) -> Iterator[Piece]:
        """With samples ``(file, channel, time)``. All files are cut or padded to the first.

        The next piece is decoded while the caller works on this one.
        """
        each = (pieces(self._blocks(path), size, overlap) for path in self.paths)
        for group in _ahead(zip(*each, strict=True)):
            yield Piece(
                torch.stack([piece.samples for piece in group]), group[0].start, group[0].last
            )

    def excerpts(self) -> Tensor:
        """What the sampler chose, end to end, as ``(file, channel, time)``."""
        assert self.sampler is not None
        chosen = self.sampler.chosen()
        if len(self.paths) == 1:
            return torch.cat(list(chosen.values()), -1)[None]
        every = enumerate(self.pieces(self.sampler.size))
        return torch.cat([piece.samples for index, piece in every if index in chosen], -1)

    def _blocks(self, path: Path) -> Iterator[Tensor]:
        left = self.layout.length
        silence = itertools.repeat(torch.zeros(self.layout.channels, 4096))
        for block in itertools.chain(
            (audio.waveform for audio in read_blocks(path, warn=False)), silence
        ):
            yield block[:, :left]
            if (left := left - block.shape[-1]) <= 0:
                return


def _ahead(items: Iterator[tuple[Piece, ...]]) -> Iterator[tuple[Piece, ...]]:
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, ())
        while item := coming.result():
            coming = pool.submit(next, items, ())
            yield item


def crossfade(results: Iterable[Piece], overlap: int) -> Iterator[Tensor]:
    """Join overlapping pieces into consecutive blocks.

    The fades sum to one and skip the outer quarter of each overlap, where a piece knows least.
    """
    ramp = (2 * torch.linspace(0, 1, overlap) - 0.5).clamp(0, 1)
    tail = None

    def joined(piece: Piece) -> Tensor:
        nonlocal tail
        x, end = piece.samples, None if piece.last else -overlap
        head = x[..., :overlap] if tail is None else tail.lerp(x[..., :overlap], ramp)
        tail = x[..., -overlap:].clone()
        return torch.cat([head, x[..., overlap:end]], -1)

    return map(joined, results)
