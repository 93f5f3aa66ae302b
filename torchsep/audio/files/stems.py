"""Write stems that arrive block by block."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchsep.audio.files.reading import Layout
from torchsep.audio.files.tags import Tags
from torchsep.audio.files.writing import Encoding, Writer


def write_stems(
    paths: Sequence[Path], blocks: Iterable[Tensor], layout: Layout, encoding: Encoding, tags: Tags
) -> float:
    """Write blocks ``(stem, channel, time)``. Returns the one gain that kept all unclipped."""

    def encode(blocks: Iterable[Tensor]) -> None:
        """Each block while the next is computed. Without any, no file is made."""
        with ExitStack() as files, ThreadPoolExecutor(torch.get_num_threads()) as pool:
            writers: list[Writer] = []
            writing: list[Future[None]] = []
            for block in blocks:
                _finish(writing)
                writers = writers or [
                    files.enter_context(encoding.open(path, layout, tags)) for path in paths
                ]
                writing = [pool.submit(w.write, x) for w, x in zip(writers, block, strict=True)]
            _finish(writing)

    if encoding.subtype == "FLOAT":
        encode(blocks)
        return 1.0

    # Even the last block may call for a lower gain, so all wait on disk to be encoded again.
    with tempfile.TemporaryFile(dir=paths[0].parent) as spool:
        gains = [1.0]

        def unclipped() -> Iterator[Tensor]:
            for block in blocks:
                np.save(spool, block.numpy())
                low, high = block.aminmax()
                gains.append(min(gains[-1], encoding.gain(float(max(-low, high)))))
                if gains[-1] == 1:
                    yield block

        encode(unclipped())
        if gains[-1] < 1:
            for path in paths:
                path.unlink(missing_ok=True)
            spool.seek(0)
            encode(gains[-1] * torch.from_numpy(np.load(spool)) for _ in gains[1:])
    return gains[-1]


def _finish(writing: Sequence[Future[None]]) -> None:
    for stem in writing:
        stem.result()
