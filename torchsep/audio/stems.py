"""Write stems that arrive block by block."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchsep.audio.reading import Layout
from torchsep.audio.tags import Tags
from torchsep.audio.writing import Encoding


def write_stems(
    paths: Sequence[Path], blocks: Iterable[Tensor], layout: Layout, encoding: Encoding, tags: Tags
) -> float:
    """Write blocks ``(stem, channel, time)``. Returns the one gain that kept all unclipped."""
    with ExitStack() as stack:
        writers = [stack.enter_context(encoding.open(path, layout, tags)) for path in paths]
        gain = 1.0
        if encoding.subtype != "FLOAT":
            # The gain depends on the last block too, so all wait on disk until that has come.
            spool = stack.enter_context(tempfile.TemporaryFile(dir=paths[0].parent))
            count = 0
            for block in blocks:
                np.save(spool, block.numpy())
                gain, count = min(gain, encoding.gain(float(block.abs().max()))), count + 1
            spool.seek(0)

            def scaled() -> Iterator[Tensor]:
                for _ in range(count):
                    yield gain * torch.from_numpy(np.load(spool))

            blocks = scaled()
        # Each block is encoded while the next is computed.
        pool = stack.enter_context(ThreadPoolExecutor(torch.get_num_threads()))
        writing: list[Future[None]] = []
        for block in blocks:
            _finish(writing)
            writing = [pool.submit(w.write, x) for w, x in zip(writers, block, strict=True)]
        _finish(writing)
    return gain


def _finish(writing: Sequence[Future[None]]) -> None:
    for stem in writing:
        stem.result()
