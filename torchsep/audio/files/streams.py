"""Walk through recordings too long to hold, in memory that does not depend on their length."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from torchsep.audio.files.excerpts import ExcerptSampler
from torchsep.audio.files.reading import Audio, Layout, read_blocks
from torchsep.dsp.pieces import Piece, pieces


def read_start(path: Path, seconds: Callable[[Layout], float]) -> tuple[Audio, bool]:
    """The first `seconds` of a file, which depend on its layout, and whether that is all."""
    blocks, length = [], 0
    with closing(read_blocks(path)) as reader:
        for block in reader:
            blocks.append(block.waveform)
            limit = round(seconds(block.layout) * block.sample_rate)
            if (length := length + block.layout.length) > limit:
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


class Recording:
    """Files that line up, read side by side: a mixture first, and any true sources after it.

    A `sampler` picks its `excerpts` while the mixture is measured.
    """

    def __init__(self, paths: Sequence[Path], sampler: ExcerptSampler | None = None) -> None:
        self.paths, self.sampler, self.layout = paths, sampler, measure(paths[0], sampler)

    def pieces(self, size: int, overlap: int = 0) -> Iterator[Piece]:
        return aligned_pieces(self.paths, self.layout, size, overlap)

    def excerpts(self) -> Tensor:
        """What the sampler chose, end to end, as ``(file, channel, time)``."""
        assert self.sampler is not None
        chosen = self.sampler.chosen()
        if len(self.paths) == 1:
            return torch.cat(list(chosen.values()), -1)[None]
        every = enumerate(self.pieces(self.sampler.size))
        return torch.cat([piece.samples for index, piece in every if index in chosen], -1)


def aligned_pieces(
    paths: Sequence[Path], layout: Layout, size: int, overlap: int = 0
) -> Iterator[Piece]:
    """With samples ``(file, channel, time)``. All files are cut or padded to the `layout`.

    The next piece is decoded while the caller works on this one.
    """
    each = (pieces(_blocks(path, layout), size, overlap) for path in paths)
    for group in _ahead(zip(*each, strict=True)):
        yield replace(group[0], samples=torch.stack([piece.samples for piece in group]))


def _blocks(path: Path, layout: Layout) -> Iterator[Tensor]:
    left, silence = layout.length, itertools.repeat(torch.zeros(layout.channels, 4096))
    for block in itertools.chain((own.waveform for own in read_blocks(path, warn=False)), silence):
        yield block[:, :left]
        if (left := left - block.shape[-1]) <= 0:
            return


def _ahead(items: Iterator[tuple[Piece, ...]]) -> Iterator[tuple[Piece, ...]]:
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, ())
        while item := coming.result():
            coming = pool.submit(next, items, ())
            yield item
