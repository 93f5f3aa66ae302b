"""What the benchmarks share: the recordings, a fair timer and Markdown tables.

docs/data.md says what the data folder and SETS hold.
"""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from statistics import fmean

import soundfile
import torch

from torchsep.cli import main
from torchsep.metrics.matching import match_stems

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("TORCHSEP_DATA", ROOT.parent / "shared" / "data"))
CLONES = Path(os.environ.get("TORCHSEP_CLONES", ROOT.parent / "clones"))
RATE = 44100


def read(path: Path) -> torch.Tensor:
    """A recording as ``(channel, time)``."""
    return torch.from_numpy(soundfile.read(path, dtype="float32", always_2d=True)[0].T.copy())


def mean_si_sdr(stems, sources: dict[str, torch.Tensor]) -> float:
    """Over the sources. Stems are matched by name, or else so that they score best."""
    matches = match_stems(
        stems.audio, stems.names, torch.stack(list(sources.values())), list(sources)
    )
    return fmean(match.si_sdr for match in matches)


def train(files: Iterable[Path], out: Path, *settings: str) -> dict:
    """Run ``torchsep train`` on files that are labelled by their folders, for its metrics."""
    out.mkdir(exist_ok=True)
    (index := out / "index.csv").write_text(
        "".join(f"{f.resolve()},{f.parent.name}\n" for f in files)
    )
    with redirect_stdout(sys.stderr):
        assert main(["train", str(index), "-o", str(out), "overwrite=true", *settings]) == 0
    return json.loads((out / "metrics.json").read_text())


def race(runners: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Each runner's median time in seconds. After a warm-up they take turns, to share any drift."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(repeats + 1):
        for name, run in runners.items():
            time.sleep(0.2)  # lets the previous library's threads stop spinning
            start = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - start)
    return {name: sorted(taken[1:])[repeats // 2] for name, taken in times.items()}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
