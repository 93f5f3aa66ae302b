"""What a GPU would launch and wait for, counted on a CPU with ``kernels=torch``.

python benchmarks/operations.py

Each row runs through ``torchsep.run`` with one worker, on files of 5.3 to 6.7 s.
"""

import tempfile
from collections import Counter
from pathlib import Path

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import torchsep
from torchsep.audio import chorale, samba, write

RATE = 16000
_READS = ("_local_scalar_dense", "nonzero", "unique", "_unique2", "equal")
#: The command, what its files hold, and its settings.
WORK = {
    "`separate`, percussion": ("separate", "samba", {}),
    "`separate`, pitched": ("separate", "chorale", {}),
    "`separate route=song`": ("separate", "chorale", {"route": "song"}),
    **{
        f"`separate method={method}`": ("separate", "pair", {"method": method})
        for method in ("vocals", "song", "kit", "ilrma", "fastmnmf")
    },
    "`separate`, two microphones": ("separate", "pair", {}),
    **{
        f"`{name}`": (name, "chorale", {}) for name in ("transcribe", "classify", "onsets", "pitch")
    },
}


class Counting(TorchDispatchMode):
    """Counts the ``operations`` other than views, and the ``reads`` by the host."""

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.counts["operations"] += not function.is_view
        self.counts["reads"] += function.overloadpacket.__name__ in _READS
        return function(*args, **kwargs or {})


class Listing(torch.overrides.TorchFunctionMode):
    """Also counts the copies to the host that no dispatch shows on a CPU."""

    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.counts["reads"] += function is torch.Tensor.cpu
        return function(*args, **kwargs or {})


def recording(kind, seconds, seed):
    if kind == "samba":
        return samba(["surdo", "tamborim"], seconds=seconds, sample_rate=RATE, seed=seed).sum(0)
    low, high = chorale(seconds=seconds, sample_rate=RATE, seed=seed)
    if kind == "chorale":
        return low + high
    return torch.cat([low + high.roll(9), low.roll(7) + high])


def counted(command, kind, settings, files, seconds=6.0):
    """The operations and the reads for this many files of unequal lengths."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.wav") for index in range(files)]
        for index, path in enumerate(paths):
            length = seconds * (1 + (-1) ** index * index / 60)
            write(path, recording(kind, length, index), RATE)
        with Counting() as mode, Listing(mode.counts):
            outcome = torchsep.run(
                command,
                paths,
                Path(folder, "out"),
                kernels="torch",
                device="cpu",
                overrides=["executor.workers=1"],
                **settings,
            )
    assert not outcome.failed, outcome.failed
    return mode.counts["operations"], mode.counts["reads"]


if __name__ == "__main__":
    from common import table

    rows = []
    for name, work in WORK.items():
        (one, read_one), (eight, read_eight) = (counted(*work, files) for files in (1, 8))
        rows.append([name, f"{one:,}", f"{eight:,}", f"{read_one}, {read_eight}"])
    print(table(["Work", "1 file", "8 files", "Reads, 1 and 8 files"], rows))
