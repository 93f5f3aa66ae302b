"""Which percussion takes each shipped model trains on, and random mixtures of the others.

python benchmarks/takes.py grouping|separator OUT    links that model's training takes into OUT
"""

import csv
import random
import sys
from pathlib import Path

import torch
from common import DATA, RATE, read

from torchsep.audio import MeasuredRoom, mix

TAKES = sorted(DATA.glob("percussion/*/*.flac"))
_rows = csv.DictReader((DATA / "mixtures.csv").read_text().splitlines())
_in_reference_sets = {take for row in _rows for take in row["takes"].split()}
# One take of each instrument, by another player or on another drum where there is one.
_ONE_EACH = {"0169", "0231", "0248", "0117", "0314", "0150", "0175", "0277", "0129", "0352"}

#: The takes that each model never trains on.
UNSEEN = {
    "grouping": [take for take in TAKES if take.name[:4] in _in_reference_sets],
    "separator": [take for take in TAKES if take.name[:4] in _ONE_EACH],
}


def random_mixtures(takes, count, sizes, seed=0, seconds=10):
    """(room, sources by instrument), with levels up to 12 dB apart."""
    rng = random.Random(seed)
    rooms = {name: MeasuredRoom(DATA / "rooms" / f"{name}.flac") for name in ("studio", "hall")}
    for index in range(count):
        room, size = ("dry", "studio", "hall")[index // len(sizes) % 3], sizes[index % len(sizes)]
        shuffled = rng.sample(takes, len(takes))
        if rng.random() < 0.5:  # takes of one style share their beat
            shuffled.sort(key=lambda take, style=shuffled[0].stem[-2:]: take.stem[-2:] != style)
        chosen = {}
        for take in shuffled:
            if len(chosen) < size:
                chosen.setdefault(take.parent.name, take)
        start = rng.randrange(4 * RATE)
        solos = [read(take)[:, start : start + seconds * RATE] for take in chosen.values()]
        responses = None
        if room in rooms:  # two measured positions, taken in turn
            responses = rooms[room].responses(2, RATE)[torch.arange(size) % 2]
        sources = mix(solos, gains=[rng.uniform(-6, 6) for _ in solos], responses=responses)
        yield room, dict(zip(chosen, sources, strict=True))


if __name__ == "__main__":
    for take in set(TAKES) - set(UNSEEN[sys.argv[1]]):
        link = Path(sys.argv[2], take.parent.name, take.name)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(take.resolve())
